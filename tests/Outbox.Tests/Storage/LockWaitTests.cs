using Microsoft.EntityFrameworkCore;
using Npgsql;

namespace Outbox.Tests.Storage;

public sealed class LockWaitTests() : StoreTest(StoreKind.PostgreSql)
{
    /// <summary>A second try may get another connection, where the statement is prepared under another name or none.</summary>
    [Fact]
    public async Task Statement_that_gave_way_to_a_lock_is_sent_again_with_automatic_preparation_on()
    {
        var prepared = Db.With("Max Auto Prepare=50;Auto Prepare Min Usages=1");
        var app = await StartProducerAsync(context: options => options.UseNpgsql(prepared));
        var pool = Enumerable.Range(0, 4).Select(_ => app.NewContext().Database).ToList();
        pool.ForEach(database => database.OpenConnection());
        pool.ForEach(database => database.CloseConnection());
        await app.Admin.GetChangesAsync();
        await using var maintenance = (NpgsqlConnection)await Db.OpenAsync();
        await new NpgsqlCommand("begin; lock outbox.change_log", maintenance).ExecuteNonQueryAsync();

        var changes = app.Admin.GetChangesAsync();
        var waiters = new HashSet<string>();
        await Wait.UntilAsync(async () =>
        {
            waiters.UnionWith(
                await Db.LinesAsync(
                    "select pid from pg_locks where not granted and relation = 'outbox.change_log'::regclass"
                )
            );
            return waiters.Count > 2 || changes.IsCompleted;
        });
        await maintenance.CloseAsync();

        Assert.Empty(await changes);
    }
}

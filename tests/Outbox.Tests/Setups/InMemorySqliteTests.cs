using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Setups;

public sealed class InMemorySqliteTests() : StoreTest(StoreKind.Sqlite)
{
    [Fact]
    public async Task Database_that_vanishes_with_each_connection_is_refused() =>
        Assert.Contains(
            "Use a file",
            (
                await Assert.ThrowsAsync<OutboxException>(() =>
                    StartAsync(context: options => options.UseSqlite("Data Source=:memory:"))
                )
            ).Message
        );

    [Fact]
    public async Task One_shared_connection_can_raise_but_not_run_handlers()
    {
        var connection = Own(new SqliteConnection("Data Source=:memory:"));
        await connection.OpenAsync();
        void Share(DbContextOptionsBuilder options) => options.UseSqlite((string)null).UseSqlite(connection);

        var error = await Assert.ThrowsAsync<OutboxException>(() => StartAsync(context: Share));
        var producer = await StartProducerAsync(context: Share);
        await producer.PlaceAsync(1);

        Assert.Contains("shares one DbConnection", error.Message);
        Assert.Equal(
            ["OrderPlaced"],
            await producer.NewContext().Database.SqlQueryRaw<string>("select name from outbox_events").ToListAsync()
        );
    }

    [Fact]
    public async Task Named_database_that_is_kept_open_runs_handlers()
    {
        var named = $"Data Source={Guid.NewGuid():N};Mode=Memory;Cache=Shared";
        await Own(new SqliteConnection(named)).OpenAsync();
        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Do(
                        "h",
                        (e, context) => context.Shop().Add(new Order { Number = e.Number }),
                        h => h.Transactional = true
                    ),
            context: options => options.UseSqlite(named)
        );

        await app.PlaceAsync(5);

        var db = app.NewContext();
        await Wait.UntilAsync(async () => await db.Orders.CountAsync() == 5);
    }
}

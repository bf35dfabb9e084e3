using System.Text.RegularExpressions;
using Microsoft.EntityFrameworkCore;
using Npgsql;

namespace Outbox.Tests.Sql;

/// <summary>Gives a new role the grants of docs/sql.md, and checks what it can and cannot do.</summary>
public sealed partial class GrantTests() : StoreTest(StoreKind.PostgreSql)
{
    private const string Application = "The application and the tool";

    private static readonly Dictionary<string, string> Actions = new()
    {
        ["read"] = string.Concat(SqlPage.Views.Keys.Select(view => $"select * from outbox.{view};")),
        ["raise"] = "select outbox.raise('OrderPlaced', '{}')",
        ["replay"] = "select outbox.replay((select min(id) from outbox.dead_requests))",
        ["cancel"] = "select outbox.cancel((select min(id) from outbox.dead_requests))",
        ["cancel_event"] = "select outbox.cancel_event((select id from outbox.events limit 1))",
        ["blind replay"] = "select outbox.replay(100001)",
        ["read tables"] = "select * from outbox.event_queue",
        ["call private functions"] = "select outbox._change('Purge', '{100001}', null)",
    };

    // Roles belong to the server, which tests share.
    private readonly string _role = $"role_{Guid.NewGuid():N}";

    public static string[] Titles => ["A reader", "A raiser", "An operator", Application];

    [Theory]
    [InlineData("A reader", "read")]
    [InlineData("A raiser", "raise")]
    [InlineData("An operator", "read, replay, cancel, cancel_event, blind replay")]
    public async Task Role_can_do_its_job_and_nothing_else(string title, string expected)
    {
        await Incident.CauseAsync(Build(Incident.Handlers), Db);
        await GrantAsync(title);

        var allowed = new List<string>();
        foreach (var (action, sql) in Actions)
        {
            try
            {
                await Db.ExecuteAsync($"set local role {_role}; {sql}");
                allowed.Add(action);
            }
            catch (PostgresException error) when (error.SqlState == PostgresErrorCodes.InsufficientPrivilege)
            {
                // Refused, and so not in the list.
            }
        }

        Assert.Equal(expected, string.Join(", ", allowed));
    }

    [Fact]
    public async Task Application_runs_as_a_role_that_did_not_migrate()
    {
        await Build().Services.MigrateOutboxAsync();
        await GrantAsync(Application);
        var asRole = new NpgsqlConnectionStringBuilder(Db.ConnectionString)
        {
            Options = $"-c role={_role}",
            Pooling = false,
        }.ConnectionString;

        var app = await Build(Incident.Handlers, context: options => options.UseNpgsql(asRole)).StartHostAsync();
        await app.PlaceAsync(4);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            _role,
            await app.NewContext().Database.SqlQueryRaw<string>("select current_user::text as \"Value\"").SingleAsync()
        );
        Assert.Equal(4, await app.Admin.PurgeAsync(new() { State = RequestState.Dead }));
        await app.StopAsync();
    }

    [GeneratedRegex(@"to \w+;")]
    private static partial Regex Grantee();

    private async Task GrantAsync(string title)
    {
        await Db.ExecuteAsync($"create role {_role}");
        Own(new Cleanup(() => Db.ExecuteAsync($"drop owned by {_role}; drop role {_role}")));
        await Db.ExecuteAsync(Grantee().Replace(SqlPage.Blocks[title], $"to {_role};"));
    }

    private sealed class Cleanup(Func<Task> clean) : IAsyncDisposable
    {
        public ValueTask DisposeAsync() => new(clean());
    }
}

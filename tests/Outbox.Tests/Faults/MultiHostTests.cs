using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Npgsql;

namespace Outbox.Tests.Faults;

/// <summary>A primary and its streaming standby, with the standby first in the connection string.</summary>
public sealed class MultiHostTests(MultiHostTests.Cluster cluster)
    : StoreTest(StoreKind.PostgreSql),
        IClassFixture<MultiHostTests.Cluster>
{
    private readonly Signal _release = new();

    private string BothHosts =>
        Db.With(
            $"Host=127.0.0.1:{cluster.Standby.Port},127.0.0.1:{cluster.Primary.Port};Target Session Attributes=primary"
        );

    public override Task DisposeAsync()
    {
        _release.Set();
        return base.DisposeAsync();
    }

    [Theory]
    [InlineData("select 1")]
    [InlineData("select pg_sleep(600)")]
    public async Task Transactional_handler_that_overruns_fails_alone(string sql)
    {
        var (time, returned) = (new ManualTimers(), new Signal());
        var app = await StartAsync(outbox => SubscribeStuck(outbox, sql, returned), time.Register, Use(BothHosts));
        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(1, $"pg_stat_activity where datname = current_database() and query = '{sql}'");

        time.Fire();
        time.Fire();
        await Db.WaitForCountAsync(0, "pg_locks where relation = 'orders'::regclass");
        _release.Set();
        await returned.WaitAsync();

        Assert.Equal(0, await app.NewContext().Orders.CountAsync());
        await Db.WaitUntilIdleAsync();
        Assert.Equal(["stuck|dead|1"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Takeover_that_ends_a_handlers_session_leaves_the_primary_usable()
    {
        var returned = new Signal();
        var app = await StartAsync(outbox => SubscribeStuck(outbox, "select 1", returned), context: Use(BothHosts));
        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(1, "pg_stat_activity where datname = current_database() and query = 'select 1'");

        await Db.ExecuteAsync("select outbox._abort(id, null) from outbox.heartbeat");
        await Db.WaitForCountAsync(0, "pg_locks where relation = 'orders'::regclass");
        _release.Set();
        await returned.WaitAsync();

        Assert.Equal(0, await app.NewContext().Orders.CountAsync());
    }

    [Theory]
    [InlineData("two hosts")]
    [InlineData("pooler")]
    public async Task Short_outage_of_the_primary_kills_no_request(string route)
    {
        var (waiting, failed) = (0, 0);
        var connectionString =
            route == "pooler"
                ? $"{Own(await PgBouncer.StartAsync(Db, "server_login_retry = 1")).ConnectionString};No Reset On "
                    + "Close=true"
                : $"{BothHosts};Host Recheck Seconds=3";
        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Handle(
                        "query",
                        async (_, context, ct) =>
                        {
                            Interlocked.Increment(ref waiting);
                            await _release.WaitAsync(ct);
                            var counting = context.Shop().Orders.CountAsync(ct);
                            await Task.WhenAny(counting, Task.Delay(Timeout.Infinite, ct));
                            Interlocked.Add(ref failed, counting.IsFaulted ? 1 : 0);
                            await counting;
                        },
                        h => h.MaxErrors = 1
                    ),
            context: Use(connectionString)
        );
        await app.PlaceAsync(5);
        await Wait.UntilAsync(() => waiting == 5);

        await WhilePrimaryIsDownAsync(async () =>
        {
            _release.Set();
            await Wait.UntilAsync(() => failed > 0);
        });
        await Db.WaitUntilIdleAsync();

        Assert.Equal(Enumerable.Repeat("query|succeeded|0", 5), await Db.RequestsAsync());
    }

    [Fact]
    public async Task Host_that_the_driver_shuns_after_another_session_was_ended_costs_no_error()
    {
        var started = new Signal();
        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Handle(
                        "query",
                        async (_, context, ct) =>
                        {
                            started.Set();
                            await _release.WaitAsync(ct);
                            await context.Shop().Orders.CountAsync(ct);
                        },
                        h => h.MaxErrors = 1
                    ),
            context: Use($"{BothHosts};Host Recheck Seconds=2")
        );
        await app.PlaceAsync(1);
        await started.WaitAsync();

        await Assert.ThrowsAnyAsync<Exception>(() =>
            app.NewContext().Database.ExecuteSqlRawAsync("select pg_terminate_backend(pg_backend_pid())")
        );
        _release.Set();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["query|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Demoted_server_kills_no_request()
    {
        var started = new Signal();
        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Handle(
                        "write",
                        async (e, context, ct) =>
                        {
                            started.Set();
                            await _release.WaitAsync(ct);
                            context.Shop().Add(new Order { Number = e.Number });
                            await context.Shop().SaveChangesAsync(ct);
                        },
                        h => h.MaxErrors = 1
                    ),
            ShopShorthand.AddHealthChecks,
            Use($"{BothHosts};Host Recheck Seconds=1")
        );
        await app.PlaceAsync(1);
        await started.WaitAsync();

        await SetReadOnlyAsync("on");
        _release.Set();
        await Wait.UntilAsync(() => app.Scheduler.Status is { Running: 0, Error: not null });
        await SetReadOnlyAsync("off");
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["write|succeeded|0"], await Db.RequestsAsync());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Host_that_starts_while_only_the_standby_answers_keeps_trying(bool primaryIsListed)
    {
        var unreachable = Db.With(
            $"Host=127.0.0.1:{cluster.Standby.Port},127.0.0.1:{cluster.Standby.Port};Target Session Attributes=primary"
        );
        var app = Build(
            outbox => outbox.On<OrderPlaced>().Do("h"),
            ShopShorthand.AddHealthChecks,
            Use($"{(primaryIsListed ? BothHosts : unreachable)};Host Recheck Seconds=1")
        );

        await WhilePrimaryIsDownAsync(app.StartHostAsync);

        await app.WaitForLogAsync("keeps trying");
        await app.WaitForHealthAsync(primaryIsListed ? HealthStatus.Healthy : HealthStatus.Unhealthy);
    }

    [Fact]
    public async Task Rounds_reach_the_primary_while_handlers_hold_the_whole_pool()
    {
        var holding = 0;
        var app = await StartAsync(
            outbox =>
            {
                outbox.On<OrderShipped>().Do("other");
                outbox
                    .On<OrderPlaced>()
                    .Handle("hog", async (_, context, ct) =>
                    {
                        await context.Shop().Database.OpenConnectionAsync(ct);
                        Interlocked.Increment(ref holding);
                        await _release.WaitAsync(ct);
                    });
            },
            context: Use($"{BothHosts};Maximum Pool Size=2;Timeout=120")
        );
        await app.PlaceAsync(2);
        await Wait.UntilAsync(() => holding == 2);

        await Db.ExecuteAsync("select outbox.raise('OrderShipped', '{}')");

        await Db.WaitForCountAsync(1, "outbox.requests where handler = 'other' and state = 'succeeded'");
        Assert.Empty(app.Warnings());
    }

    protected override async Task<TestDatabase> CreateDatabaseAsync()
    {
        var database = await TestDatabase.CreateAsync(StoreKind.PostgreSql, cluster.Primary.ConnectionString);
        await Wait.UntilAsync(async () =>
            await database.CountAsync("pg_stat_replication where replay_lsn >= pg_current_wal_flush_lsn()") == 1
        );
        return database;
    }

    private static Action<DbContextOptionsBuilder> Use(string connectionString) =>
        options => options.UseNpgsql(connectionString);

    /// <summary>It ignores its token, and tries one more write after whatever went wrong.</summary>
    private void SubscribeStuck(OutboxBuilder outbox, string sql, Signal returned) =>
        outbox
            .Use(
                async (_, next, _) =>
                {
                    try
                    {
                        await next();
                    }
                    finally
                    {
                        returned.Set();
                    }
                }
            )
            .On<OrderPlaced>()
            .Handle(
                "stuck",
                async (_, context, _) =>
                {
                    var db = context.Shop();
                    db.Add(new Order { Number = 1 });
                    await db.SaveChangesAsync(CancellationToken.None);
                    await Task.WhenAny(
                        db.Database.ExecuteSqlRawAsync(sql, CancellationToken.None),
                        Task.Delay(Timeout.Infinite, CancellationToken.None)
                    );
                    await _release.WaitAsync(CancellationToken.None);
                    await Task.WhenAny(
                        db.Orders.CountAsync(CancellationToken.None),
                        Task.Delay(Timeout.Infinite, CancellationToken.None)
                    );
                    db.Add(new Order { Number = 2 });
                    await db.SaveChangesAsync(CancellationToken.None);
                },
                h => (h.Transactional, h.MaxErrors) = (true, 1)
            );

    private async Task WhilePrimaryIsDownAsync(Func<Task> action)
    {
        await cluster.Primary.StopAsync("fast");
        try
        {
            await action();
        }
        finally
        {
            await cluster.Primary.StartAsync();
            NpgsqlConnection.ClearPool(new NpgsqlConnection(Db.ConnectionString));
            NpgsqlConnection.ClearPool(new NpgsqlConnection(cluster.Primary.ConnectionString));
        }
    }

    private async Task SetReadOnlyAsync(string value)
    {
        await Db.ExecuteAsync($"alter system set default_transaction_read_only = {value}");
        await Db.ExecuteAsync("select pg_reload_conf()");
        await Wait.UntilAsync(async () => await Db.LineAsync("show default_transaction_read_only") == value);
    }

    public sealed class Cluster : IAsyncLifetime
    {
        public LocalPostgres Primary { get; private set; }

        public LocalPostgres Standby { get; private set; }

        public async Task InitializeAsync()
        {
            Primary = await LocalPostgres.CreateAsync("fsync=off", "wal_retrieve_retry_interval=100ms");
            Standby = await Primary.CreateStandbyAsync();
        }

        public async Task DisposeAsync()
        {
            await Standby.DisposeAsync();
            await Primary.DisposeAsync();
        }
    }
}

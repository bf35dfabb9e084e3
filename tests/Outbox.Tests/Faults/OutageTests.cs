using Microsoft.Extensions.Diagnostics.HealthChecks;
using Npgsql;

namespace Outbox.Tests.Faults;

public abstract class OutageTests(bool overTwoHosts) : IAsyncLifetime
{
    private LocalPostgres _server;
    private TestDatabase _db;

    public sealed class OverOneHost() : OutageTests(overTwoHosts: false);

    public sealed class OverTwoHosts() : OutageTests(overTwoHosts: true);

    public async Task InitializeAsync()
    {
        _server = await LocalPostgres.CreateAsync("fsync=off");
        _db = await TestDatabase.CreateAsync(StoreKind.PostgreSql, _server.ConnectionString);
        _db = overTwoHosts ? _db.OverTwoHosts() : _db;
    }

    public async Task DisposeAsync() => await _server.DisposeAsync();

    [Fact]
    public async Task Outage_longer_than_a_lease_is_unhealthy_and_kills_no_request()
    {
        var (waiting, down) = (0, new Signal());
        await using var app = await new TestApp(
            _db,
            outbox =>
                outbox
                    .Configure(options => (options.LeaseDuration, options.Workers) = (TimeSpan.FromSeconds(2), 4))
                    .On<OrderPlaced>()
                    .Handle(
                        "write",
                        async (e, context, ct) =>
                        {
                            Interlocked.Increment(ref waiting);
                            await down.WaitAsync(CancellationToken.None);
                            context.Shop().Add(new Order { Number = e.Number });
                            await context.Shop().SaveChangesAsync(ct);
                        },
                        h => (h.Transactional, h.MaxErrors) = (true, 1)
                    ),
            ShopShorthand.AddHealthChecks
        ).StartAsync();
        await app.PlaceAsync(10);
        await Wait.UntilAsync(() => waiting >= 4);
        var losses = LeaseLosses(app);

        await _server.StopAsync();
        down.Set();
        await app.WaitForHealthAsync(HealthStatus.Unhealthy);
        await Wait.UntilAsync(() => LeaseLosses(app) > losses);
        await RestartAsync();
        await _db.WaitUntilIdleAsync();

        Assert.Equal(Enumerable.Repeat("write|succeeded|0", 10), await _db.RequestsAsync());
        Assert.Equal(10, await _db.CountAsync("orders"));
        await app.WaitForHealthAsync(HealthStatus.Healthy);
    }

    [Fact]
    public async Task Host_starts_while_the_database_is_down_and_works_once_it_is_up()
    {
        await _server.StopAsync("fast");

        await using var app = await new TestApp(
            _db,
            outbox => outbox.On<OrderPlaced>().Do("h"),
            ShopShorthand.AddHealthChecks
        ).StartHostAsync();
        Assert.Equal(SchedulerState.Starting, app.Scheduler.Status.State);
        Assert.Equal(HealthStatus.Unhealthy, (await app.CheckHealthAsync()).Status);
        await RestartAsync();
        await app.WaitForHealthAsync(HealthStatus.Healthy);
        await app.PlaceAsync(1);
        await _db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await _db.RequestsAsync());
    }

    private static int LeaseLosses(TestApp app) =>
        app.Logs.Count(line => line.Contains("lost its lease", StringComparison.Ordinal));

    /// <summary>Also drops the test's own idle connections, which died with the server.</summary>
    private async Task RestartAsync()
    {
        await _server.StartAsync();
        NpgsqlConnection.ClearPool(new NpgsqlConnection(_db.ConnectionString));
        await Wait.UntilAsync(_db.AnswersAsync);
    }
}

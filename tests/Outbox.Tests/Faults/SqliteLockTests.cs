using Microsoft.EntityFrameworkCore;
using Outbox.Tests.Storage;

namespace Outbox.Tests.Faults;

public sealed class SqliteLockTests() : StoreTest(StoreKind.Sqlite)
{
    [Fact]
    public async Task Worker_whose_lease_lapsed_behind_a_long_write_does_not_take_over_its_own_requests()
    {
        var producer = await StartProducerAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        var driver = await StoreDriver.ForAsync(producer);
        await producer.PlaceAsync(1);
        await driver.FanOutAsync();
        driver.Beat(worker: 1);
        await driver.ClaimAsync(worker: 1, limit: 1);

        await Db.AdvanceClockAsync(2 * StoreDriver.LeaseDuration);

        Assert.Equal(0, await driver.Store.Workers.TakeOverAsync(worker: 1, default));
        Assert.Equal(1, await driver.Store.Workers.TakeOverAsync(worker: 2, default));
    }

    [Fact]
    public async Task Heartbeat_does_not_queue_behind_waiting_transactional_handlers()
    {
        const int Requests = 28;
        var (leaseEnds, runs) = (new HashSet<long>(), 0);
        var app = await StartAsync(outbox =>
            outbox
                .Configure(options => options.LeaseDuration = TimeSpan.FromSeconds(2))
                .On<OrderPlaced>()
                .Handle(
                    "h",
                    async (_, context, ct) =>
                    {
                        runs++;
                        leaseEnds.Add(
                            await context
                                .Shop()
                                .Database.SqlQueryRaw<long>("select expires_at as Value from outbox_heartbeat")
                                .SingleAsync(ct)
                        );
                        await Task.Delay(100, ct); // the work, during which it holds the write lock
                    },
                    h => h.Transactional = true
                )
        );

        await app.PlaceAsync(Requests);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(Requests, runs);
        Assert.True(leaseEnds.Count > 2, "The lease was not renewed between the runs.");
    }

    [Fact]
    public async Task Transactional_handler_that_finds_the_database_locked_spends_no_error()
    {
        var runs = 0;
        var app = await StartAsync(
            outbox =>
                outbox
                    .Use(
                        async (_, next, _) =>
                        {
                            await using var application = await Db.OpenAsync();
                            await using var writeLock =
                                ++runs == 1 ? await application.BeginTransactionAsync(CancellationToken.None) : null;
                            await next();
                        }
                    )
                    .On<OrderPlaced>()
                    .Do("h", configure: h => (h.Transactional, h.MaxErrors) = (true, 1)),
            context: options => options.UseSqlite($"{Db.ConnectionString};Default Timeout=1")
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
        await app.WaitForLogAsync("found the database locked");
    }

    [Fact]
    public async Task Host_that_starts_while_the_database_is_locked_keeps_trying()
    {
        await StartProducerAsync();
        var app = Build(
            outbox => outbox.On<OrderPlaced>().Do("h"),
            context: options => options.UseSqlite($"{Db.ConnectionString};Default Timeout=1")
        );
        await using (var application = await Db.OpenAsync())
        {
            await using var writeLock = await application.BeginTransactionAsync();
            await app.StartHostAsync();
            Assert.Equal(SchedulerState.Starting, app.Scheduler.Status.State);
        }

        await Wait.UntilAsync(() => app.Scheduler.Status.State == SchedulerState.Running);
    }
}

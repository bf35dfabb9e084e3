using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Outbox.Tests.Scheduling;

public abstract class SchedulerTests(StoreKind kind, SchedulerKind scheduler) : StoreTest(kind)
{
    public sealed class ConcurrentOnPostgreSql() : SchedulerTests(StoreKind.PostgreSql, SchedulerKind.Concurrent);

    public sealed class CooperativeOnPostgreSql() : SchedulerTests(StoreKind.PostgreSql, SchedulerKind.Cooperative);

    public sealed class ConcurrentOnSqlite() : SchedulerTests(StoreKind.Sqlite, SchedulerKind.Concurrent);

    public sealed class CooperativeOnSqlite() : SchedulerTests(StoreKind.Sqlite, SchedulerKind.Cooperative);

    [Fact]
    public async Task Two_nodes_run_every_request_exactly_once()
    {
        var runs = new ConcurrentQueue<(int, string)>();
        void Subscribe(OutboxBuilder outbox) =>
            With(outbox)
                .On<OrderPlaced>()
                .Do("a", (e, _) => runs.Enqueue((e.Number, "a")))
                .Do("b", (e, _) => runs.Enqueue((e.Number, "b")));
        var app = await StartAsync(Subscribe);
        await StartAsync(Subscribe);

        await app.PlaceAsync(2500);
        await Db.WaitForCountAsync(5000, "outbox.requests where state = 'succeeded'");

        Assert.Equal((5000, 5000), (runs.Count, runs.Distinct().Count()));
    }

    [Fact]
    public async Task Requests_run_by_priority_then_age()
    {
        var runs = new ConcurrentQueue<string>();
        await (await StartProducerAsync()).PlaceAsync(3, e => e.Number == 3 ? new RaiseOptions { Priority = 1 } : null);

        await StartAsync(outbox =>
            With(outbox, workers: 1)
                .On<OrderPlaced>()
                .Do("late", (e, _) => runs.Enqueue($"late {e.Number}"), h => h.Priority = 90)
                .Do("early", (e, _) => runs.Enqueue($"early {e.Number}"), h => h.Priority = 10)
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["early 3", "late 3"], runs.Take(2).Order());
        Assert.Equal(["early 1", "early 2", "late 1", "late 2"], runs.Skip(2));
    }

    [Fact]
    public async Task No_more_handlers_run_than_there_are_workers()
    {
        var (release, running, most) = (new Signal(), 0, 0);
        var app = await StartAsync(outbox =>
            With(outbox, workers: 3)
                .On<OrderPlaced>()
                .Handle("h", async (_, _, token) =>
                {
                    lock (release)
                    {
                        most = Math.Max(most, ++running);
                    }

                    await release.WaitAsync(token);
                    await Task.Yield();
                    lock (release)
                    {
                        running--;
                    }
                })
        );

        await app.PlaceAsync(200);
        await Wait.UntilAsync(() => running == 3);
        Assert.Equal(3, app.Scheduler.Status.Running);
        Assert.Equal(3, await Db.CountAsync("outbox.requests where state = 'running'"));
        release.Set();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(3, most);
    }

    [Fact]
    public async Task Slow_request_does_not_hold_up_the_other_slots()
    {
        var (started, release) = (new Signal(), new Signal());
        var app = await StartAsync(outbox =>
        {
            With(outbox, workers: 4).On<OrderPlaced>().Do("instant");
            outbox
                .On<OrderShipped>()
                .Handle("slow", (_, _, token) =>
                {
                    started.Set();
                    return release.WaitAsync(token);
                });
        });
        await app.RaiseAsync(new OrderShipped(1));
        await started.WaitAsync();

        await app.PlaceAsync(20);
        await Db.WaitForCountAsync(20, "outbox.requests where state = 'succeeded'");

        Assert.Equal("running", await Db.LineAsync("select state from outbox.requests where handler = 'slow'"));
    }

    [Fact]
    public async Task Commit_wakes_the_scheduler_without_polling()
    {
        var app = await StartAsync(outbox =>
            With(outbox).Configure(o => o.PollInterval = TimeSpan.FromHours(1)).On<OrderPlaced>().Do("h")
        );
        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();
        var db = app.NewContext();
        await using var transaction = await db.Database.BeginTransactionAsync();
        db.Raise(new OrderPlaced(2));
        await db.SaveChangesAsync();
        await transaction.CommitAsync();

        await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded'");
    }

    [Fact]
    public async Task Paused_scheduler_starts_nothing_until_resumed()
    {
        var runs = 0;
        var app = Build(outbox => With(outbox).On<OrderPlaced>().Do("h", (_, _) => Interlocked.Increment(ref runs)));
        Assert.Equal((scheduler, SchedulerState.Stopped), (app.Scheduler.Status.Kind, app.Scheduler.Status.State));
        await app.StartAsync();
        Assert.Equal(SchedulerState.Running, app.Scheduler.Status.State);

        app.Scheduler.Pause();
        var other = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("elsewhere"));
        await app.PlaceAsync(5);
        await Db.WaitForCountAsync(5, "outbox.requests where state = 'succeeded'");
        Assert.Equal((0, SchedulerState.Paused), (runs, app.Scheduler.Status.State));
        await other.StopAsync();

        app.Scheduler.Resume();
        await Db.WaitUntilIdleAsync();
        await app.StopAsync();

        Assert.Equal((5, SchedulerState.Stopped, null), (runs, app.Scheduler.Status.State, app.Scheduler.Status.Error));
    }

    [Fact]
    public async Task Shutdown_finishes_releases_or_leaves_each_running_handler()
    {
        var never = new Signal();
        TestApp app = null;
        app = await StartAsync(
            outbox =>
                With(outbox)
                    .Configure(o =>
                        (o.ShutdownGrace, o.LeaseDuration) = (TimeSpan.FromSeconds(2), TimeSpan.FromSeconds(3))
                    )
                    .On<OrderPlaced>()
                    .Handle("quick", (_, _, _) =>
                        Wait.UntilAsync(() => app.Scheduler.Status.State == SchedulerState.Stopping)
                    )
                    .Handle("polite", (_, _, token) => Task.Delay(Timeout.Infinite, token), h => h.MaxErrors = 1)
                    .Handle("deaf", (_, _, _) => never.WaitAsync(CancellationToken.None), h => h.MaxErrors = 1),
            host => host.Services.Configure<HostOptions>(o => o.ShutdownTimeout = TimeSpan.FromSeconds(20))
        );
        await app.PlaceAsync(1);
        await Wait.UntilAsync(() => app.Scheduler.Status.Running == 3);

        await app.StopAsync();
        Assert.Equal(
            ["deaf|running|0", "polite|pending|0", "quick|succeeded|0"],
            await Db.LinesAsync("select handler, state, errors from outbox.requests order by handler")
        );

        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("quick").Do("polite").Do("deaf"));
        await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded' and errors = 0");
        never.Set();
    }

    [Fact]
    public async Task Event_without_a_subscriber_is_kept()
    {
        var app = await StartAsync(outbox => With(outbox));

        await app.PlaceAsync(1);

        await Db.WaitForCountAsync(1, "outbox.events where processed_at is not null");
        Assert.Equal(0, await Db.CountAsync("outbox.requests"));
    }

    private OutboxBuilder With(OutboxBuilder outbox, int workers = 32) =>
        outbox.Configure(o => (o.Scheduler, o.Workers) = (scheduler, workers));
}

using System.Collections.Concurrent;
using Microsoft.Extensions.Configuration;

namespace Outbox.Tests.FlowControl;

public abstract class SubscriptionTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<string> _seen = new();

    public sealed class OnPostgreSql() : SubscriptionTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : SubscriptionTests(StoreKind.Sqlite);

    private static object[] Mixed => [new Placed(1), new LineAdded(), new Lookalike()];

    [Fact]
    public async Task Predicate_narrows_only_the_handlers_after_it()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("all", Note)
                .Where(e => e.Number > 1)
                .Where(e => e.Number < 3)
                .Do("middle", Note)
        );

        await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["all 1", "all 2", "all 3", "middle 2"], _seen.Order());
    }

    [Theory]
    [InlineData("order.*", "order.placed")]
    [InlineData("order.>", "order.line.added order.placed")]
    [InlineData("*.*.added", "order.line.added")]
    [InlineData("order(placed)", "order(placed)")]
    [InlineData("order.* order.> >", "order(placed) order.line.added order.placed")]
    public async Task Pattern_gets_each_matching_event_once(string patterns, string expected)
    {
        var app = await StartAsync(outbox =>
            outbox.OnPattern(patterns.Split(' ')).Do("audit", (e, _) => _seen.Enqueue(e.Name))
        );

        await app.RaiseAllAsync(Mixed);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(expected.Split(' '), _seen.Order(StringComparer.Ordinal));
    }

    [Fact]
    public async Task Narrowed_pattern_replaces_the_old_one_whose_work_still_runs()
    {
        var old = await StartAsync(outbox => outbox.OnPattern(">").Do("audit"));
        await old.Admin.PauseAsync("audit");
        await old.RaiseAsync(new OrderShipped(1));
        await Db.WaitForCountAsync(1, "outbox.requests");
        await old.StopAsync();

        var app = await StartAsync(outbox =>
            outbox.OnPattern("order.*").Do("audit", (e, _) => _seen.Enqueue($"{e.Name} {e.Data}"))
        );
        await app.Admin.ResumeAsync("audit");
        await app.RaiseAllAsync(Mixed);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["OrderShipped {\"Number\":1}", "order.placed {\"Id\":1}"], _seen.Order(StringComparer.Ordinal));
    }

    [Fact]
    public async Task Event_renamed_by_a_process_without_its_handlers_still_gets_their_requests()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));
        var producer = await StartProducerAsync(outbox => outbox.On<Accepted>());

        await producer.RaiseAsync(new Accepted(1));
        await Db.WaitForCountAsync(1, "outbox.requests where event_name = 'order.accepted' and handler = 'mail'");
        await StartAsync(outbox => outbox.On<Accepted>().Do("mail"));

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
    }

    [Fact]
    public async Task Bad_pattern_stops_start_up() =>
        Assert.Contains(
            "The pattern 'order*' is invalid",
            (
                await Assert.ThrowsAsync<OutboxException>(
                    Build(outbox => outbox.OnPattern("order*").Do("a")).StartHostAsync
                )
            ).Message
        );

    [Fact]
    public async Task New_handler_starts_from_now_the_beginning_or_a_time()
    {
        var old = await StartAsync();
        await old.RaiseAsync(new OrderPlaced(1));
        var between = (await old.Admin.GetStatsAsync()).Now.AddMinutes(30);
        await Db.AdvanceClockAsync(TimeSpan.FromHours(1));
        await old.RaiseAsync(new OrderPlaced(2));
        await Db.WaitUntilIdleAsync();

        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Do("now", Note)
                    .Do("start", Note)
                    .Do("time", Note, h => h.StartFrom = StartFrom.Time(between)),
            host => host.Configuration.AddInMemoryCollection([new("Outbox:Handlers:start:StartFrom", "beginning")])
        );
        await app.RaiseAsync(new OrderPlaced(3));
        await WaitForBackfillAsync(app);

        Assert.Equal(["now 3", "start 1", "start 2", "start 3", "time 2", "time 3"], _seen.Order());
    }

    [Fact]
    public async Task Backfill_never_makes_a_second_request_even_after_a_purge()
    {
        var old = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("keeper"));
        await old.PlaceAsync(4500);
        await Db.WaitUntilIdleAsync();
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("late", Note));
        var purged = await app.RaiseAsync(new OrderPlaced(0));
        await Db.WaitUntilIdleAsync();
        await app.Admin.PurgeAsync(new RequestFilter { EventId = purged, HandlerName = "late" });

        await app.Admin.BackfillAsync("late");
        await app.Admin.BackfillAsync("late");
        await WaitForBackfillAsync(app);

        Assert.Equal((4501, 4501), (_seen.Count, _seen.Distinct().Count()));
    }

    [Fact]
    public async Task Ordered_backfill_runs_history_before_new_events()
    {
        static RaiseOptions Keyed(OrderPlaced e) => new() { Key = e.Number is 4400 or 9999 ? "k" : null };
        var old = await StartAsync();
        await old.PlaceAsync(4500, Keyed);
        await Db.WaitUntilIdleAsync();
        await old.StopAsync();
        await old.RaiseAllAsync([new OrderPlaced(9999)], Keyed);

        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("late", Note, h => (h.Ordered, h.StartFrom) = (true, StartFrom.Beginning))
        );
        await WaitForBackfillAsync(app);

        Assert.Equal(4501, _seen.Count);
        Assert.Equal(["late 4400", "late 9999"], _seen.Where(seen => seen is "late 4400" or "late 9999"));
    }

    [Fact]
    public async Task Progress_of_a_running_handler_shows_in_the_view()
    {
        var release = new Signal();
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle("long", (_, context, token) =>
                {
                    Assert.Throws<ArgumentOutOfRangeException>(() => context.ReportProgress(double.NaN));
                    context.ReportProgress(0.1);
                    context.ReportProgress(0.5, "half 'way'");
                    return release.WaitAsync(token);
                })
        );

        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(
            1,
            "outbox.requests where state = 'running' and progress = 0.5 and progress_message = 'half ''way'''"
        );
        release.Set();

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded' and progress is null");
    }

    private void Note(OrderPlaced e, HandlerContext context) => _seen.Enqueue($"{context.HandlerName} {e.Number}");

    private async Task WaitForBackfillAsync(TestApp app)
    {
        await Wait.UntilAsync(async () =>
            !(await app.Admin.GetStatsAsync()).Handlers.Any(handler => handler.Backfilling)
        );
        await Db.WaitUntilIdleAsync();
    }

    [EventName("order.accepted", FormerNames = [nameof(OrderPlaced)])]
    private sealed record Accepted(int Number);

    [EventName("order.placed")]
    private sealed record Placed(int Id);

    [EventName("order.line.added")]
    private sealed record LineAdded;

    [EventName("order(placed)")]
    private sealed record Lookalike;
}

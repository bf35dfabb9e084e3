using System.Collections.Concurrent;

namespace Outbox.Tests.FlowControl;

public abstract class OrderTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<int> _handled = new();
    private volatile bool _fixed;

    public sealed class OnPostgreSql() : OrderTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : OrderTests(StoreKind.Sqlite);

    [Fact]
    public async Task Each_key_runs_one_at_a_time_and_in_order_across_nodes_events_and_retries()
    {
        var (busy, overlaps) = (new ConcurrentDictionary<string, bool>(), 0);
        async Task HandleAsync(int number, HandlerContext context)
        {
            Interlocked.Add(ref overlaps, busy.TryAdd(context.Key, true) ? 0 : 1);
            await Task.Yield();
            busy.TryRemove(context.Key, out _);
            _handled.Enqueue(number % 7 == 0 && context.Attempt == 1 ? throw new IOException() : number);
        }

        void Subscribe(OutboxBuilder outbox)
        {
            outbox.On<OrderPlaced>().Handle("h", (e, context, _) => HandleAsync(e.Number, context), Ordered);
            outbox.On<OrderShipped>().Handle("h", (e, context, _) => HandleAsync(e.Number, context), Ordered);
        }

        var app = await StartAsync(Subscribe);
        await StartAsync(Subscribe);
        foreach (var numbers in Enumerable.Range(0, 200).Chunk(50))
        {
            var db = app.NewContext();
            Array.ForEach(numbers, number =>
                db.Raise(
                    number % 3 == 0 ? new OrderShipped(number) : new OrderPlaced(number),
                    new RaiseOptions { Key = $"k{number % 10}" }
                )
            );
            await db.SaveChangesAsync();
        }

        await Db.WaitUntilIdleAsync();

        Assert.Equal((200, 0), (_handled.Count, overlaps));
        Assert.All(_handled.GroupBy(number => number % 10), key => Assert.Equal(key.Order(), key));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Dead_request_blocks_only_its_key_until_it_is_replayed_or_canceled(bool replay)
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h", FailFirst, Ordered));
        await app.PlaceAsync(5, e => new RaiseOptions
        {
            Key = e.Number switch
            {
                4 => "other",
                5 => null,
                _ => "k",
            },
        });
        await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded' or blocking");
        Assert.Equal([4, 5], _handled.Order());
        Assert.Equal(1, await Db.CountAsync("outbox.dead_requests where blocking and key = 'k'"));

        _fixed = true;
        var dead = new RequestFilter { State = RequestState.Dead };
        Assert.Equal(1, await (replay ? app.Admin.ReplayAsync(dead) : app.Admin.CancelAsync(dead)));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(replay ? [1, 2, 3] : [2, 3], _handled.Skip(2));
    }

    [Fact]
    public async Task Handler_may_skip_a_dead_request_whose_replay_then_waits_for_the_key()
    {
        var release = new Signal();
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "h",
                    async (e, context, token) =>
                    {
                        await (e.Number == 2 ? release.WaitAsync(token) : Task.CompletedTask);
                        FailFirst(e, context);
                    },
                    h => (h.Ordered, h.SkipDead) = (true, true)
                )
        );
        await app.PlaceAsync(2, _ => new RaiseOptions { Key = "k" });
        await Db.WaitForCountAsync(2, "outbox.requests where (state = 'dead' and not blocking) or state = 'running'");

        _fixed = true;
        await app.Admin.ReplayAsync(new RequestFilter());
        await app.RaiseAsync(new OrderPlaced(3), new RaiseOptions { Key = "other" });
        await Wait.UntilAsync(() => !_handled.IsEmpty);
        release.Set();
        await Db.WaitUntilIdleAsync();

        Assert.Equal([3, 2, 1], _handled);
    }

    [Fact]
    public async Task Delayed_event_holds_up_its_key_until_it_is_canceled()
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("h", (e, _) => _handled.Enqueue(e.Number), Ordered)
        );
        var ids = await app.PlaceAsync(3, e => new RaiseOptions
        {
            Key = e.Number < 3 ? "k" : "other",
            Delay = e.Number == 1 ? TimeSpan.FromDays(1) : null,
        });
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        await app.Admin.CancelEventAsync(ids[0]);
        await Db.WaitUntilIdleAsync();

        Assert.Equal([3, 2], _handled);
    }

    [Fact]
    public async Task Cancelling_a_blocked_key_in_bulk_runs_none_of_it()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h", FailFirst, Ordered));
        await app.PlaceAsync(3000, _ => new RaiseOptions { Key = "k" });
        await Db.WaitForCountAsync(3000, "outbox.requests where state = 'pending' or blocking");
        await Db.WaitForCountAsync(1, "outbox.dead_requests");

        Assert.Equal(3000, await app.Admin.CancelAsync(new RequestFilter { HandlerName = "h" }));
        Assert.Empty(_handled);
    }

    [Fact]
    public async Task Backlog_of_a_handler_that_is_no_longer_ordered_drains_without_polling()
    {
        var old = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h", configure: Ordered));
        await old.Admin.PauseAsync("h");
        await old.PlaceAsync(20, _ => new RaiseOptions { Key = "k" });
        await Db.WaitForCountAsync(20, "outbox.requests");
        await old.StopAsync();
        await old.Admin.ResumeAsync("h");

        await StartAsync(outbox =>
            outbox.Configure(o => o.PollInterval = TimeSpan.FromHours(1)).On<OrderPlaced>().Do("h")
        );

        await Db.WaitForCountAsync(20, "outbox.requests where state = 'succeeded'");
    }

    [Theory]
    [InlineData("order")]
    [InlineData("key rate")]
    [InlineData("rate")]
    public async Task Crowd_behind_one_key_or_limit_does_not_hold_up_other_work(string crowdedBy)
    {
        var rare = new RateLimit { Rate = 1, Period = TimeSpan.FromDays(1) };
        var app = await StartAsync(outbox =>
        {
            outbox.On<OrderShipped>().Do("other", (e, _) => _handled.Enqueue(e.Number));
            outbox
                .On<OrderPlaced>()
                .Do("crowded", FailFirst, h =>
                    (h.Ordered, h.KeyRateLimit, h.RateLimit) = (
                        crowdedBy == "order",
                        crowdedBy == "key rate" ? rare : null,
                        crowdedBy == "rate" ? rare : null
                    )
                );
        });
        await app.PlaceAsync(100_000, _ => new RaiseOptions { Key = "crowd" });

        await app.RaiseAsync(
            crowdedBy == "rate" ? new OrderShipped(0) : new OrderPlaced(0),
            new RaiseOptions { Key = "free" }
        );
        await Wait.UntilAsync(() => !_handled.IsEmpty);

        Assert.Equal([0], _handled);
        await Db.WaitForCountAsync(99_999, "outbox.requests where state = 'pending' and errors = 0");
        Assert.Equal(0, app.Scheduler.Status.Running);
    }

    private static void Ordered(HandlerOptions h)
    {
        h.Ordered = true;
        h.RetryAtOnce();
    }

    private void FailFirst(OrderPlaced e, HandlerContext context) =>
        _handled.Enqueue(e.Number == 1 && !_fixed ? throw new PermanentException("broken") : e.Number);
}

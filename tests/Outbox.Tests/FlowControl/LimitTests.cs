using System.Collections.Concurrent;
using System.Diagnostics;

namespace Outbox.Tests.FlowControl;

public abstract class LimitTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : LimitTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : LimitTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(2, null, false, 4)]
    [InlineData(null, 3, false, 3)]
    [InlineData(1, null, true, 2)]
    [InlineData(null, 3, true, 3)]
    public async Task Concurrency_on_two_nodes_reaches_its_limit_and_never_passes_it(
        int? perNode,
        int? cluster,
        bool batched,
        int expected
    )
    {
        var (release, running, most) = (new Signal(), 0, 0);
        async Task RunAsync(CancellationToken token)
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
        }

        void Limit(HandlerOptions h) =>
            (h.MaxConcurrency, h.MaxClusterConcurrency, h.BatchSize) = (perNode, cluster, 4);
        void Subscribe(OutboxBuilder outbox) =>
            _ = batched
                ? outbox.On<OrderPlaced>().Do("free").HandleBatch("limited", (_, token) => RunAsync(token), Limit)
                : outbox.On<OrderPlaced>().Do("free").Handle("limited", (_, _, token) => RunAsync(token), Limit);
        var app = await StartAsync(Subscribe);
        await StartAsync(Subscribe);

        await app.PlaceAsync(61);
        await Db.WaitForCountAsync(61, "outbox.requests where state = 'succeeded'");
        await Wait.UntilAsync(() => running == expected);
        release.Set();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(expected, most);
        Assert.Equal(0, await Db.CountAsync("outbox.requests where errors > 0"));
    }

    [Fact]
    public async Task Two_nodes_together_never_start_more_than_the_rate_allows()
    {
        var (clock, starts) = (new Stopwatch(), new ConcurrentQueue<double>());
        void Subscribe(OutboxBuilder outbox) =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "h",
                    (_, _) => starts.Enqueue(clock.Elapsed.TotalSeconds),
                    h => h.RateLimit = new RateLimit { Rate = 100, Burst = 5 }
                );
        var app = await StartAsync(Subscribe);
        await StartAsync(Subscribe);

        clock.Start();
        await app.PlaceAsync(150);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(150, starts.Count);
        Assert.All(starts.Order().Index(), start => Assert.InRange(start.Index + 1, 1, 5 + (100 * start.Item)));
    }

    /// <summary>The clock moves in steps, so what is reached does not depend on the machine's speed.</summary>
    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(true, true)]
    public async Task Two_nodes_use_all_that_the_rate_allows(bool perKey, bool ordered)
    {
        var limit = new RateLimit
        {
            Rate = 60,
            Period = TimeSpan.FromHours(10),
            Burst = 3,
        };
        var keys = perKey ? 2 : 1;
        void Subscribe(OutboxBuilder outbox) =>
            outbox
                .Configure(o => o.LeaseDuration = TimeSpan.FromHours(1))
                .On<OrderPlaced>()
                .Do("h", configure: h =>
                    (h.RateLimit, h.KeyRateLimit, h.Ordered) = (perKey ? null : limit, perKey ? limit : null, ordered)
                );
        var app = await StartAsync(Subscribe);
        await StartAsync(Subscribe);

        await app.PlaceAsync(40, e => new RaiseOptions { Key = $"k{e.Number % 2}" });
        foreach (var step in Enumerable.Range(0, 3))
        {
            await Db.AdvanceClockAsync(TimeSpan.FromMinutes(step == 0 ? 0 : 25));
            await Db.WaitForCountAsync(keys * (3 + (step * 5 / 2)), "outbox.requests where state = 'succeeded'");
        }

        Assert.Equal(40 - (keys * 8), await Db.CountAsync("outbox.requests where state = 'pending' and errors = 0"));
    }

    [Fact]
    public async Task Open_circuit_stops_every_node_until_a_probe_succeeds()
    {
        var (runs, healthy) = (0, false);
        void Subscribe(OutboxBuilder outbox) =>
            outbox
                .Configure(o => o.LeaseDuration = TimeSpan.FromHours(1))
                .On<OrderPlaced>()
                .Do("free")
                .Do(
                    "guarded",
                    (_, _) =>
                    {
                        Interlocked.Increment(ref runs);
                        Assert.True(Volatile.Read(ref healthy));
                    },
                    h =>
                    {
                        h.RetryAtOnce(maxErrors: 100);
                        (h.CircuitBreaker, h.MaxConcurrency) = (
                            new CircuitBreaker { Failures = 3, OpenFor = TimeSpan.FromMinutes(10) },
                            1
                        );
                    }
                );
        var app = await StartAsync(Subscribe);
        await app.PlaceAsync(10);
        await Wait.UntilAsync(async () =>
            (await app.Admin.GetStatsAsync()).Handlers.Any(handler => handler.CircuitOpen)
        );
        await StartAsync(Subscribe);
        await app.PlaceAsync(10);
        await Db.WaitForCountAsync(20, "outbox.requests where state = 'succeeded'");
        Assert.Equal(3, runs);

        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(10));
        await Db.WaitForCountAsync(4, "outbox.attempts");
        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(21, "outbox.requests where state = 'succeeded'");
        Assert.Equal(4, runs);

        Volatile.Write(ref healthy, true);
        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(10));
        await Db.WaitUntilIdleAsync();
        Assert.Equal((25, 4), (runs, await Db.CountAsync("outbox.attempts")));
    }

    [Fact]
    public async Task Probe_that_outlasts_the_wait_still_closes_the_circuit()
    {
        var (runs, first, second) = (0, new Signal(), new Signal());
        var app = await StartAsync(outbox =>
            outbox
                .Configure(o => o.LeaseDuration = TimeSpan.FromHours(1))
                .On<OrderPlaced>()
                .Handle(
                    "slow",
                    (_, _, token) =>
                        Interlocked.Increment(ref runs) switch
                        {
                            1 => throw new IOException(),
                            2 => first.WaitAsync(token),
                            3 => second.WaitAsync(token),
                            _ => Task.CompletedTask,
                        },
                    h =>
                        (h.MaxErrors, h.CircuitBreaker) = (
                            1,
                            new CircuitBreaker { Failures = 1, OpenFor = TimeSpan.FromMinutes(10) }
                        )
                )
        );
        await app.PlaceAsync(1);
        await Wait.UntilAsync(async () =>
            (await app.Admin.GetStatsAsync()).Handlers.Any(handler => handler.CircuitOpen)
        );
        await app.PlaceAsync(10);
        foreach (var started in new[] { 2, 3 })
        {
            await Db.AdvanceClockAsync(TimeSpan.FromMinutes(10));
            await Wait.UntilAsync(() => Volatile.Read(ref runs) == started);
        }

        first.Set();

        await Db.WaitForCountAsync(9, "outbox.requests where state = 'succeeded'");
    }

    [Fact]
    public async Task Probe_that_a_predicate_skips_makes_way_for_the_next()
    {
        var app = await StartAsync(outbox =>
            outbox
                .Configure(o => o.LeaseDuration = TimeSpan.FromHours(1))
                .On<OrderPlaced>()
                .Where(e => e.Number is 0 or 10)
                .Do(
                    "h",
                    (e, _) => Assert.NotEqual(0, e.Number),
                    h =>
                        (h.MaxErrors, h.CircuitBreaker) = (
                            1,
                            new CircuitBreaker { Failures = 1, OpenFor = TimeSpan.FromMinutes(10) }
                        )
                )
        );
        await app.RaiseAsync(new OrderPlaced(0));
        await Wait.UntilAsync(async () => (await app.Admin.GetStatsAsync()).Handlers[0].CircuitOpen);
        await app.PlaceAsync(20);

        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(10));

        await Db.WaitForCountAsync(20, "outbox.requests where state = 'succeeded'");
    }

    [Fact]
    public async Task Permanent_errors_do_not_open_the_circuit()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "h",
                    (_, _) => throw new PermanentException("bad"),
                    h =>
                        (h.CircuitBreaker, h.MaxConcurrency) = (
                            new CircuitBreaker { Failures = 1, OpenFor = TimeSpan.FromDays(1) },
                            1
                        )
                )
        );

        await app.PlaceAsync(5);

        await Db.WaitForCountAsync(5, "outbox.dead_requests");
    }

    [Fact]
    public async Task Retry_budget_caps_the_share_of_retries_and_lets_the_rest_through_in_time()
    {
        var retries = 0;
        var app = await StartAsync(outbox =>
            outbox
                .Configure(o => o.LeaseDuration = TimeSpan.FromHours(1))
                .On<OrderPlaced>()
                .Do(
                    "h",
                    (_, context) => Assert.True(context.Attempt > 1 && Interlocked.Increment(ref retries) > 0),
                    h =>
                    {
                        h.RetryAtOnce();
                        h.RetryBudget = new RetryBudget { Share = 0.2, MinPerSecond = 1.0 / 1800 };
                    }
                )
        );

        // Forty first attempts earn ten retries, and the minimum gives one more.
        await app.PlaceAsync(40);
        await Db.WaitForCountAsync(40, "outbox.attempts");
        await Db.WaitForCountAsync(11, "outbox.requests where state = 'succeeded'");
        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(31));
        await Db.WaitForCountAsync(12, "outbox.requests where state = 'succeeded'");

        Assert.Equal(
            (12, 28),
            (retries, await Db.CountAsync("outbox.requests where state = 'pending' and errors = 1"))
        );
    }
}

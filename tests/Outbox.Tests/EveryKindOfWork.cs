namespace Outbox.Tests;

/// <summary>
/// A workload that takes each path through a store, for showing that an unusual set-up supports them all.
/// </summary>
internal static class EveryKindOfWork
{
    private const int Events = 6;

    public static void Subscribe(OutboxBuilder outbox)
    {
        outbox.On<OrderShipped>().Do("follow-up");
        outbox
            .On<OrderPlaced>()
            .Do("ordered", configure: h => h.Ordered = true)
            .Do(
                "transactional",
                (e, context) => context.Shop().Raise(new OrderShipped(e.Number)),
                h => h.Transactional = true
            )
            .Do(
                "flaky",
                (_, context) => ArgumentOutOfRangeException.ThrowIfEqual(context.Attempt, 1),
                h => h.Backoff = Backoff.Fixed(TimeSpan.FromMilliseconds(1))
            )
            .Do("broken", (_, _) => throw new PermanentException("no"));
        outbox.Saga<Tally>(h => h.Name = "saga").StartedBy<OrderShipped>(_ => 1).On<OrderPlaced>(_ => 1);
    }

    public static async Task AssertRunsAsync(TestApp app, TestDatabase database)
    {
        await app.PlaceAsync(Events, e => new RaiseOptions
        {
            Key = $"{e.Number % 2}",
            IdempotencyKey = $"{e.Number}",
            Delay = TimeSpan.FromMilliseconds(e.Number),
        });
        await database.WaitUntilIdleAsync();

        Assert.Equal(
            [
                $"broken|dead|1|{Events}",
                $"flaky|succeeded|1|{Events}",
                $"follow-up|succeeded|0|{Events}",
                $"ordered|succeeded|0|{Events}",
                "saga|canceled|0|1",
                $"saga|succeeded|0|{(2 * Events) + 1}",
                $"transactional|succeeded|0|{Events}",
            ],
            await database.LinesAsync(
                "select handler, state, errors, count(*) from outbox.requests group by 1, 2, 3 order by 1, 2"
            )
        );
        Assert.DoesNotContain(app.Logs, line => line.Contains("round failed", StringComparison.Ordinal));
        Assert.Equal("completed", await database.LineAsync("select state from outbox.sagas"));
    }

    private sealed class Count
    {
        public int Steps { get; set; }
    }

    private sealed record Counted;

    /// <summary>Its events contend, the first come before its start, and the last replaces a timeout.</summary>
    private sealed class Tally
        : Saga<Count>,
            IEventHandler<OrderPlaced>,
            IEventHandler<OrderShipped>,
            IEventHandler<Counted>
    {
        public Task HandleAsync(OrderPlaced e, HandlerContext context, CancellationToken token) => CountAsync();

        public Task HandleAsync(OrderShipped e, HandlerContext context, CancellationToken token) => CountAsync();

        public Task HandleAsync(Counted e, HandlerContext context, CancellationToken token)
        {
            Complete();
            return Task.CompletedTask;
        }

        private Task CountAsync()
        {
            if (++State.Steps is 1 or 2 * Events)
            {
                Timeout(new Counted(), State.Steps == 1 ? TimeSpan.FromDays(1) : TimeSpan.Zero);
            }

            return Task.CompletedTask;
        }
    }
}

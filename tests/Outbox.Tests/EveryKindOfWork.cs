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
                $"transactional|succeeded|0|{Events}",
            ],
            await database.LinesAsync(
                "select handler, state, errors, count(*) from outbox.requests group by 1, 2, 3 order by 1"
            )
        );
        Assert.DoesNotContain(app.Logs, line => line.Contains("round failed", StringComparison.Ordinal));
    }
}

using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Processing;

/// <summary>Fans committed events out into requests, a batch at a time, and readies requests when they fall due.</summary>
internal sealed class Processor(
    IFanOutStore store, int worker, Metrics metrics, IRequestTaker taker, RefusedEvents refused,
    TaskCompletionSource<DatabaseChangedException> changed) : Duty("fan-out")
{
    public const int BatchSize = 1000;

    /// <summary>Under steady load, a short rest lets batches fill, which costs the database far less than a round for each event.</summary>
    private static readonly TimeSpan LongestRest = TimeSpan.FromMilliseconds(20);

    private static readonly TimeSpan RestPerEvent = TimeSpan.FromMilliseconds(2);

    private static readonly TimeSpan LongestYield = TimeSpan.FromMilliseconds(100);

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        var started = Uptime.Now;
        FanOutResult result;
        try
        {
            result = await refused.FanOutAsync(() => FanOutAsync(cancellationToken), cancellationToken);
        }
        catch (DatabaseChangedException change)
        {
            changed.TrySetResult(change);
            return NextRound.WhenWoken;
        }

        var took = Uptime.Now - started;
        metrics.FannedOut(result.Events, took);
        if (result.Ready > 0)
        {
            taker.RequestsAreReady();
        }

        if (result.More)
        {
            // Racing through a backlog would take the database from the claims, and only swell the queue of requests.
            var givesWay = result.Events == BatchSize && taker.IsClaimingFlatOut;
            return new NextRound(TimeSpan.Zero, givesWay ? TimeSpan.FromTicks(Math.Min(took.Ticks, LongestYield.Ticks)) : TimeSpan.Zero);
        }

        return new NextRound(result.NextDue, TimeSpan.FromTicks(Math.Clamp((result.Events - 1) * RestPerEvent.Ticks, 0, LongestRest.Ticks)));
    }

    private async Task<FanOutResult> FanOutAsync(CancellationToken cancellationToken) =>
        await taker.OfferRoomAsync(offer => store.TryHandOffAsync(worker, BatchSize, offer, cancellationToken))
        ?? await store.FanOutAsync(worker, BatchSize, cancellationToken);
}

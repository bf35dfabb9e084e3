using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Administration;

/// <summary>Deletes old finished work, in passes of small steps from the oldest event on. Sagas come last.</summary>
internal sealed class Retention(IRepairStore store, OutboxOptions options) : RepeatingTask("retention")
{
    private const int Step = 1000;
    private static readonly TimeSpan RestBetweenSteps = TimeSpan.FromMilliseconds(10);

    private readonly TimeSpan? _keep = Finite(options.Retention);
    private readonly TimeSpan? _keepDead = Finite(options.DeadRetention);
    private long _after;
    private bool _isAtSagas;
    private TimeSpan _timeDeletingNothing;

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        if (new[] { _keep, _keepDead }.Min() is not { } shortest)
        {
            return NextRound.WhenWoken;
        }

        _isAtSagas = _isAtSagas || !await DeleteEventsAsync(cancellationToken);
        if (!_isAtSagas || await DeleteSagasAsync(cancellationToken))
        {
            return new NextRound(RestBetweenSteps);
        }

        _isAtSagas = false;

        // Every pass looks again at the events that are kept for dead requests. The longer that takes, the longer the
        // wait, so that many such events do not keep the database busy.
        var usualTicks = Math.Clamp(shortest.Ticks / 10, TimeSpan.TicksPerSecond / 10, TimeSpan.TicksPerMinute);
        var wait = TimeSpan.FromTicks(usualTicks) + (_timeDeletingNothing * 20);
        _timeDeletingNothing = TimeSpan.Zero;
        return new NextRound(wait);
    }

    /// <summary>Returns whether there are more to look at.</summary>
    private async Task<bool> DeleteEventsAsync(CancellationToken cancellationToken)
    {
        var started = Uptime.Now;
        var (deleted, next) = await store.DeleteOldAsync(_after, Step, _keep, _keepDead, cancellationToken);
        _after = next ?? 0;
        _timeDeletingNothing += deleted == 0 ? Uptime.Now - started : TimeSpan.Zero;
        return next is not null;
    }

    /// <summary>Returns whether there may be more.</summary>
    private async Task<bool> DeleteSagasAsync(CancellationToken cancellationToken) =>
        _keep is { } keep && await store.DeleteOldSagasAsync(Step, keep, cancellationToken) == Step;

    private static TimeSpan? Finite(TimeSpan period) => period == Timeout.InfiniteTimeSpan ? null : period;
}

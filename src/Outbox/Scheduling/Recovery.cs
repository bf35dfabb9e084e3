using Microsoft.Extensions.Logging;
using Outbox.Execution;
using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Scheduling;

/// <summary>
/// Frees requests that are leased but that nobody is running: those of lapsed workers, and strays of this one,
/// which a claim leaves behind when it commits but its reply is lost.
/// </summary>
internal sealed class Recovery(IWorkerStore store, int worker, Lease lease, Claims claims, Action<Waiting> announce, ILogger logger) : Duty("recovery")
{
    private static readonly TimeSpan RoutineInterval = TimeSpan.FromMinutes(2);
    private static readonly TimeSpan CloseInterval = TimeSpan.FromSeconds(1);

    private int _closeLooksLeft;

    /// <summary>Looks a few times in quick succession, because a claim that timed out here may still commit.</summary>
    public void SuspectStrays()
    {
        Volatile.Write(ref _closeLooksLeft, 5);
        Wake();
    }

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        var (last, live) = claims.Snapshot();
        if (last > 0 && await store.ReleaseStraysAsync(worker, last, live, cancellationToken) > 0)
        {
            announce(Waiting.Requests);
        }

        var isSteady = lease.IsSteady;
        if (isSteady && await store.TakeOverAsync(worker, cancellationToken) is > 0 and var taken)
        {
            logger.TookOver(taken);
            announce(Waiting.Requests);
        }

        var looksAgain = Volatile.Read(ref _closeLooksLeft) > 0 && Interlocked.Decrement(ref _closeLooksLeft) >= 0;
        return new NextRound(looksAgain || !isSteady ? CloseInterval : RoutineInterval);
    }
}

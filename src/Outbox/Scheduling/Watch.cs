using Microsoft.Extensions.Logging;
using Outbox.Execution;
using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Scheduling;

/// <summary>
/// Sends the heartbeat, polls and listens, on a thread and a connection of its own, so that neither handlers nor pools can starve it.
/// The heartbeat doubles as the keep-alive that notices a silently dropped listener.
/// </summary>
internal sealed class Watch(
    IWorkerStore store, WorkerInfo worker, TimeSpan pollInterval, Lease lease, PoolGuard pool, Action<Waiting> announce,
    TaskCompletionSource<DatabaseChangedException> changed, ILogger logger)
{
    private const int BeatsPerLease = 5;
    private static readonly TimeSpan SlowestReconnect = TimeSpan.FromMilliseconds(500);

    private readonly TimeSpan _beatInterval = worker.LeaseDuration / BeatsPerLease;

    public void Start(CancellationToken cancellationToken) =>
        new Thread(() => Run(cancellationToken)) { IsBackground = true, Name = "Outbox heartbeat" }.UnsafeStart();

    private void Run(CancellationToken cancellationToken)
    {
        while (!cancellationToken.IsCancellationRequested)
        {
            try
            {
                using var link = store.Connect(worker);
                Keep(link, cancellationToken);
            }
            catch (DatabaseChangedException change)
            {
                lease.Failed(change);
                changed.TrySetResult(change);
                break;
            }
            catch (Exception error)
            {
                if (lease.Error is null && !cancellationToken.IsCancellationRequested)
                {
                    logger.HeartbeatFailed(error);
                }

                lease.Failed(error);
                cancellationToken.WaitHandle.WaitOne(_beatInterval < SlowestReconnect ? _beatInterval : SlowestReconnect);

                // The loops have connections of their own, which may well work.
                announce(Waiting.Events);
            }
        }

        pool.Restore();
    }

    private void Keep(IWorkerLink link, CancellationToken cancellationToken)
    {
        var (nextBeat, nextPoll) = (Uptime.Now, Uptime.Now);
        while (!cancellationToken.IsCancellationRequested)
        {
            pool.Check();
            var now = Uptime.Now;
            if (now >= nextBeat)
            {
                nextBeat = now + _beatInterval;
                var heartbeat = link.Beat();
                lease.Renewed(now, heartbeat);
                announce(heartbeat?.Waiting ?? Waiting.Nothing);
            }

            if (now >= nextPoll)
            {
                nextPoll = now + pollInterval;
                announce(link.Peek(pollInterval));
            }

            announce(link.Listen(Uptime.Until(nextBeat < nextPoll ? nextBeat : nextPoll), cancellationToken));
        }
    }
}

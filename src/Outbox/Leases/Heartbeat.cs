using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Leases;

/// <summary>
/// Sends the heartbeat, polls and listens, on a thread and a connection of its own, so that neither handlers nor pools
/// can starve it. The heartbeat doubles as the keep-alive that notices a silently dropped listener.
/// </summary>
internal sealed class Heartbeat(
    IWorkerStore store,
    WorkerInfo worker,
    TimeSpan pollInterval,
    Lease lease,
    ThreadPoolGuard threadPool,
    WakeUps wakeUps,
    ILogger logger
)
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
                using var connection = store.Connect(worker);
                BeatAndPoll(connection, cancellationToken);
            }
            catch (DatabaseChangedException change)
            {
                lease.Failed(change);
                wakeUps.DatabaseChanged.TrySetResult(change);
                break;
            }
            catch (Exception error)
            {
                if (lease.Error is null && !cancellationToken.IsCancellationRequested)
                {
                    logger.HeartbeatFailed(error);
                }

                lease.Failed(error);
                cancellationToken.WaitHandle.WaitOne(
                    _beatInterval < SlowestReconnect ? _beatInterval : SlowestReconnect
                );

                // The loops have connections of their own, which may well work.
                wakeUps.FanOutNeeded.Send();
            }
        }

        threadPool.Restore();
    }

    private void BeatAndPoll(IWorkerConnection connection, CancellationToken cancellationToken)
    {
        var (nextBeat, nextPoll) = (Uptime.Now, Uptime.Now);
        while (!cancellationToken.IsCancellationRequested)
        {
            threadPool.Check();
            var now = Uptime.Now;
            if (now >= nextBeat)
            {
                nextBeat = now + _beatInterval;
                var heartbeat = connection.Beat();
                lease.Renewed(now, heartbeat);
                wakeUps.SendFor(heartbeat?.Found ?? FoundWork.Nothing);
            }

            if (now >= nextPoll)
            {
                nextPoll = now + pollInterval;
                wakeUps.SendFor(connection.Peek(pollInterval));
            }

            var untilNext = Uptime.Until(nextBeat < nextPoll ? nextBeat : nextPoll);
            wakeUps.SendFor(connection.Listen(untilNext, cancellationToken));
        }
    }
}

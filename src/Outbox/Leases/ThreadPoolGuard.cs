using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Telemetry;

namespace Outbox.Leases;

/// <summary>
/// Handlers that block threads starve the thread pool, which grows by only a thread or two a second, and everything
/// else in the process waits. When that happens, this raises the pool's minimum by the number of handlers that may be
/// blocking.
/// </summary>
internal sealed class ThreadPoolGuard(Func<int> busyHandlers, ILogger logger)
{
    private static readonly TimeSpan Starved = TimeSpan.FromMilliseconds(250);
    private static readonly Lock ProcessWide = new();

    private TimeSpan _probeSent;
    private volatile bool _probeInQueue;
    private volatile bool _probeWasLate;
    private int _added;

    /// <summary>Must be called from outside the pool.</summary>
    public void Check()
    {
        var starved = _probeWasLate || (_probeInQueue && Uptime.Now - _probeSent > Starved);
        _probeWasLate = false;
        var busy = busyHandlers();
        if (starved && busy > _added)
        {
            logger.ThreadPoolStarved(busy);
            Reserve(busy);
        }

        if (!_probeInQueue && busy > 0)
        {
            (_probeSent, _probeInQueue) = (Uptime.Now, true);
            ThreadPool.UnsafeQueueUserWorkItem(static guard => guard.ProbeArrived(), this, preferLocal: false);
        }
    }

    public void Restore() => Reserve(0);

    private void ProbeArrived()
    {
        _probeWasLate = Uptime.Now - _probeSent > Starved;
        _probeInQueue = false;
    }

    private void Reserve(int threads)
    {
        lock (ProcessWide)
        {
            ThreadPool.GetMinThreads(out var workers, out var ports);
            if (threads != _added && ThreadPool.SetMinThreads(workers + threads - _added, ports))
            {
                _added = threads;
            }
        }
    }
}

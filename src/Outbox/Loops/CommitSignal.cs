using Microsoft.Extensions.Logging;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Loops;

/// <summary>
/// Wakes a processor after events have been committed: this process's if it runs one, otherwise the others'. Polling
/// covers a lost signal.
/// </summary>
internal sealed class CommitSignal(IFanOutStore store, ILogger logger)
{
    private static readonly TimeSpan GapBetweenAnnouncements = TimeSpan.FromMilliseconds(10);

    private int _unannounced;
    private volatile WakeUp? _ownProcessor;

    /// <summary>Takes the wake-up of this process's own processor while that is running, and null otherwise.</summary>
    public void RouteTo(WakeUp? ownProcessor) => _ownProcessor = ownProcessor;

    public void Signal()
    {
        if (_ownProcessor is { } processor)
        {
            processor.Send();
        }
        else if (Interlocked.Increment(ref _unannounced) == 1)
        {
            // Unsafe, so that the caller's ambient transaction and trace do not flow into the background.
            ThreadPool.UnsafeQueueUserWorkItem(static signal => _ = signal.AnnounceAsync(), this, preferLocal: false);
        }
    }

    private async Task AnnounceAsync()
    {
        int covered;
        do
        {
            covered = Volatile.Read(ref _unannounced);
            try
            {
                await store.AnnounceAsync(CancellationToken.None);
            }
            catch (Exception error)
            {
                logger.AnnounceFailed(error);
            }

            await Task.Delay(GapBetweenAnnouncements);
        } while (Interlocked.Add(ref _unannounced, -covered) > 0);
    }
}

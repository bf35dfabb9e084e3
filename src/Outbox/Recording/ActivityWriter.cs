using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Recording;

/// <summary>
/// Counts this worker's runs, and adds them to the stored activity every few seconds. An idle worker writes nothing.
/// </summary>
internal sealed class ActivityWriter(IRepairStore store, WakeUps wakeUps)
    : RepeatingTask("activity", wakeUps.RequestsReady)
{
    private static readonly TimeSpan Rest = TimeSpan.FromSeconds(3);

    private readonly Lock _lock = new();
    private Dictionary<(int HandlerId, long Second), (int Succeeded, int Failed)> _counts = [];

    public void Count(int handlerId, int succeeded, int failed)
    {
        var key = (handlerId, (long)Uptime.Now.TotalSeconds);
        lock (_lock)
        {
            var before = _counts.GetValueOrDefault(key);
            _counts[key] = (before.Succeeded + succeeded, before.Failed + failed);
        }

        Wake();
    }

    /// <summary>Counts that cannot be written are dropped: they are only for charts.</summary>
    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        Dictionary<(int HandlerId, long Second), (int Succeeded, int Failed)> counts;
        lock (_lock)
        {
            (counts, _counts) = (_counts, []);
        }

        var now = Uptime.Now;
        await store.AddActivityAsync(
            [
                .. counts.Select(count => new ActivityCount(
                    count.Key.HandlerId,
                    now - TimeSpan.FromSeconds(count.Key.Second),
                    count.Value.Succeeded,
                    count.Value.Failed
                )),
            ],
            cancellationToken
        );
        return new NextRound(null, Rest);
    }
}

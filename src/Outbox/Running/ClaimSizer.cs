using Outbox.Common;

namespace Outbox.Running;

/// <summary>
/// How many requests to hold beyond the free slots: about as many as finished in the last moments.
/// So fast handlers are claimed in large batches, and slow ones are left for other workers. Not thread-safe.
/// </summary>
internal sealed class ClaimSizer
{
    private const int Most = 1000;
    private static readonly TimeSpan Memory = TimeSpan.FromMilliseconds(50);

    private double _recent;
    private TimeSpan _updatedAt;

    public int Extra => (int)Math.Min(Decay(), Most);

    public void Finished() => _recent = Decay() + 1;

    private double Decay()
    {
        var now = Uptime.Now;
        _recent *= Math.Exp((_updatedAt - now) / Memory);
        _updatedAt = now;
        return _recent;
    }
}

using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Where a claim starts its scan. Requests can become ready behind the hint, so claims also sweep from the start,
/// as often as they can while spending about a tenth of their time on it. When sweeps are cheap, that is nearly always.
/// </summary>
internal sealed class ClaimHint
{
    private const int RestPerSweep = 8;
    private static readonly (int, long) Start = (int.MinValue, 0);
    private static readonly TimeSpan LongestRest = TimeSpan.FromSeconds(2);

    private (int Priority, long Id) _last = Start;
    private TimeSpan _nextSweep;
    private TimeSpan _startedAt;
    private bool _sweeping;

    /// <summary>Claims are made one at a time.</summary>
    public (int Priority, long Id) Begin()
    {
        _startedAt = Uptime.Now;
        _sweeping = _startedAt >= _nextSweep;
        return _sweeping ? Start : _last;
    }

    /// <summary>Returns how soon a sweep is due, if this claim may have passed over something.</summary>
    public TimeSpan? End(IReadOnlyList<ClaimedRequest> claimed)
    {
        var now = Uptime.Now;
        if (claimed.Count > 0)
        {
            _last = claimed.Max(request => (request.Priority, request.Id));
        }

        if (!_sweeping)
        {
            return _nextSweep - now;
        }

        _nextSweep = now + TimeSpan.FromTicks(Math.Min((now - _startedAt).Ticks * RestPerSweep, LongestRest.Ticks));
        return null;
    }
}

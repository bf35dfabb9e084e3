using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Where a claim starts its scan: after the last request claimed. Requests can become ready before that position, so
/// some claims scan from the beginning (a sweep). Sweeps get about a tenth of the time, so while they are cheap, nearly
/// every claim is one.
/// </summary>
internal sealed class ClaimHint
{
    /// <summary>The pause after a sweep, as a multiple of the time that it took.</summary>
    private const int SweepPauseFactor = 8;

    private static readonly (int, long) Start = (int.MinValue, 0);
    private static readonly TimeSpan LongestSweepPause = TimeSpan.FromSeconds(2);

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

        var sweepTime = now - _startedAt;
        var pause = TimeSpan.FromTicks(Math.Min(sweepTime.Ticks * SweepPauseFactor, LongestSweepPause.Ticks));
        _nextSweep = now + pause;
        return null;
    }
}

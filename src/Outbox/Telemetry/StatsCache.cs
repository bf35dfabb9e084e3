using Outbox.Common;
using Outbox.Storage;

namespace Outbox.Telemetry;

/// <summary>
/// The stats behind the gauges and the health check. They are read only when asked for, and then kept for a hundred
/// times as long as the reading took, so that watching a backlog of any size costs about 1% of one connection.
/// </summary>
internal sealed class StatsCache(IReportStore store)
{
    private const int LifePerReadingTime = 100;
    private static readonly TimeSpan ShortestLife = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan LongestLife = TimeSpan.FromMinutes(5);
    private static readonly TimeSpan GaugeTimeout = TimeSpan.FromSeconds(1);

    private readonly Lock _lock = new();
    private Task<OutboxStats>? _reading;
    private TimeSpan _startedAt;
    private TimeSpan _staleAt;
    private OutboxStats? _last;
    private bool _hasReadBefore;

    public Task<OutboxStats> GetAsync()
    {
        lock (_lock)
        {
            if (_reading is null || (_reading.IsCompleted && Uptime.Now >= _staleAt))
            {
                using var noFlow = ExecutionContext.SuppressFlow();
                _startedAt = Uptime.Now;
                _reading = Task.Run(ReadAsync);
            }

            return _reading;
        }
    }

    /// <summary>
    /// Gauges are read synchronously. A slow reading is reported at the next collection, and a failed one leaves a gap.
    /// </summary>
    public OutboxStats? ForGauges()
    {
        Task.WaitAny([GetAsync()], Uptime.Until(_startedAt + GaugeTimeout));
        return Volatile.Read(ref _last);
    }

    private async Task<OutboxStats> ReadAsync()
    {
        var started = Uptime.Now;
        OutboxStats? stats = null;
        try
        {
            return stats = await store.GetStatsAsync(CancellationToken.None);
        }
        finally
        {
            lock (_lock)
            {
                // The first reading also pays for connecting and compiling, which says nothing about the backlog.
                var life = _hasReadBefore && stats is not null ? (Uptime.Now - started).Ticks * LifePerReadingTime : 0;
                _last = stats;
                _hasReadBefore = true;
                _staleAt = Uptime.Now + TimeSpan.FromTicks(Math.Clamp(life, ShortestLife.Ticks, LongestLife.Ticks));
            }
        }
    }
}

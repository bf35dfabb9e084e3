using static System.FormattableString;

namespace Outbox.Dashboard.Pages;

/// <summary>
/// One handler's throughput and lag as SVG paths, in a box that is ten units wide for each bar and 100 high.
/// </summary>
internal sealed class Chart
{
    private readonly Period _period;
    private readonly (long Succeeded, long Failed, double Lag)[] _bars;

    public Chart(Period period, DateTimeOffset now, IEnumerable<HandlerActivity> activity, TimeSpan? oldestDueAge)
    {
        (_period, _bars) = (period, new (long, long, double)[period.Bars]);
        var first = (now.ToUnixTimeSeconds() / period.SecondsPerBar) - period.Bars + 1;
        foreach (var step in activity)
        {
            if (
                (step.At.ToUnixTimeSeconds() / period.SecondsPerBar) - first is >= 0 and var index
                && index < period.Bars
            )
            {
                ref var bar = ref _bars[index];
                bar = (
                    bar.Succeeded + step.Succeeded,
                    bar.Failed + step.Failed,
                    Math.Max(bar.Lag, step.Lag.TotalSeconds)
                );
            }
        }

        var recent = activity.Where(step => now - step.At <= TimeSpan.FromSeconds(70)).ToList();
        IsFailing = recent.Sum(step => step.Failed) > Math.Max(4, recent.Sum(step => step.Succeeded));

        // With no worker there are no samples, just when lag matters most. The request that is oldest now was waiting
        // then too.
        for (var index = 0; index < period.Bars; index++)
        {
            var ago = Math.Max(0, now.ToUnixTimeSeconds() - ((first + index + 1) * period.SecondsPerBar));
            _bars[index].Lag = Math.Max(_bars[index].Lag, (oldestDueAge?.TotalSeconds ?? 0) - ago);
        }
    }

    public string ViewBox => Invariant($"0 0 {_bars.Length * 10} 100");

    public long Succeeded => _bars.Sum(bar => bar.Succeeded);

    public long Failed => _bars.Sum(bar => bar.Failed);

    /// <summary>
    /// Whether most runs of about the last minute failed, and enough of them to be more than bad luck.
    /// </summary>
    public bool IsFailing { get; }

    public double PeakRate => (double)PeakRuns / _period.SecondsPerBar;

    public TimeSpan PeakLag => TimeSpan.FromSeconds(_bars.Max(bar => bar.Lag));

    public string SucceededPath => Bars(bar => (0, bar.Succeeded));

    public string FailedPath => Bars(bar => (bar.Succeeded, bar.Failed));

    /// <summary>The scale is at least five seconds, so that a healthy lag looks flat.</summary>
    public string LagLine
    {
        get
        {
            var (top, width) = (Math.Max(5, PeakLag.TotalSeconds), _bars.Length * 10.0 / (_bars.Length - 1));
            return "M"
                + string.Join(
                    'L',
                    _bars.Select((bar, index) => Invariant($"{index * width:0.#} {98 - (bar.Lag / top * 94):0.#}"))
                );
        }
    }

    public string LagArea => $"{LagLine}V100H0Z";

    private long PeakRuns => _bars.Max(bar => bar.Succeeded + bar.Failed);

    private string Bars(Func<(long Succeeded, long Failed, double Lag), (long Below, long Runs)> part)
    {
        var scale = 96.0 / Math.Max(1, PeakRuns);
        return string.Concat(
            _bars
                .Select(part)
                .Select(
                    (bar, index) =>
                        bar.Runs == 0
                            ? ""
                            : Invariant(
                                $"M{(index * 10) + 1} {100 - (bar.Below * scale):0.#}h8v-{Math.Max(3, bar.Runs * scale):0.#}h-8z"
                            )
                )
        );
    }
}

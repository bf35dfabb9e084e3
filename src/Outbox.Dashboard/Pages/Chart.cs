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
        _period = period;
        _bars = new (long, long, double)[period.Bars];
        var first = (now.ToUnixTimeSeconds() / period.SecondsPerBar) - period.Bars + 1;
        foreach (var step in activity)
        {
            var index = (step.At.ToUnixTimeSeconds() / period.SecondsPerBar) - first;
            if (index >= 0 && index < period.Bars)
            {
                ref var bar = ref _bars[index];
                bar.Succeeded += step.Succeeded;
                bar.Failed += step.Failed;
                bar.Lag = Math.Max(bar.Lag, step.Lag.TotalSeconds);
            }
        }

        var recent = activity.Where(step => now - step.At <= TimeSpan.FromSeconds(70)).ToList();
        IsFailing = recent.Sum(step => step.Failed) > Math.Max(4, recent.Sum(step => step.Succeeded));

        // Workers record the lag, so nothing is recorded while none runs. The oldest due request fills that gap: at
        // the end of each bar, the lag was at least as long as that request had waited by then.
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
            var top = Math.Max(5, PeakLag.TotalSeconds);
            var width = _bars.Length * 10.0 / (_bars.Length - 1);
            var points = _bars.Select(
                (bar, index) => Invariant($"{index * width:0.#} {98 - (bar.Lag / top * 94):0.#}")
            );
            return "M" + string.Join('L', points);
        }
    }

    public string LagArea => $"{LagLine}V100H0Z";

    private long PeakRuns => _bars.Max(bar => bar.Succeeded + bar.Failed);

    private string Bars(Func<(long Succeeded, long Failed, double Lag), (long Below, long Runs)> part)
    {
        var scale = 96.0 / Math.Max(1, PeakRuns);
        return string.Concat(_bars.Select(part).Select((bar, index) => Rectangle(index, bar.Below, bar.Runs, scale)));
    }

    private static string Rectangle(int index, long runsBelow, long runs, double scale)
    {
        if (runs == 0)
        {
            return "";
        }

        var left = (index * 10) + 1;
        var bottom = 100 - (runsBelow * scale);
        var height = Math.Max(3, runs * scale);
        return Invariant($"M{left} {bottom:0.#}h8v-{height:0.#}h-8z");
    }
}

using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Scenarios;

namespace Outbox.Benchmarks.Running;

internal sealed record Spread(double Median, double Min, double Max, int Count)
{
    public static Spread? Of(IEnumerable<double> values) =>
        values.Order().ToArray() is { Length: > 0 and var n } sorted
            ? new((sorted[(n - 1) / 2] + sorted[n / 2]) / 2, sorted[0], sorted[^1], n)
            : null;
}

/// <summary>Medians of samples. What was not measured is null, and so is any ratio made from it.</summary>
internal sealed class Figures(IReadOnlyList<Sample> samples)
{
    public IEnumerable<Figures> Rounds => samples.GroupBy(s => s.Round).Select(round => new Figures([.. round]));

    public double? this[Measure measure] => this[measure, Contender.Outbox];

    public double? this[Measure measure, Contender contender] => SpreadOf(measure, contender)?.Median;

    public Spread? SpreadOf(Measure measure, Contender contender) =>
        Spread.Of(
            samples.Where(s => ReferenceEquals(s.Measure, measure) && s.Contender == contender).Select(s => s.Value)
        );

    /// <summary>The figures of the peers that ran.</summary>
    public IEnumerable<double?> Peers(Measure measure) => Contender.Peers.Select(peer => this[measure, peer]);
}

using System.Numerics;

namespace Outbox.Benchmarks.Workload;

/// <summary>A reading of one <see cref="Ledger"/>, or of several added together.</summary>
/// <param name="Bits">One bit for each pair of event and handler that ran.</param>
/// <param name="Runs">The number of bits set.</param>
/// <param name="Repeats">Runs of a pair that had already run.</param>
/// <param name="Strays">Runs for an event that was not due, or that arrived damaged.</param>
/// <param name="FirstAt">The timestamp of the first run.</param>
/// <param name="LastAt">The timestamp of the last run.</param>
/// <param name="MilestoneAt">The timestamp at which one process reached the ledger's milestone.</param>
/// <param name="Latencies">Milliseconds from save to handler, if the ledger was timed.</param>
internal sealed record Tally(
    int[] Bits,
    int Runs,
    int Repeats,
    int Strays,
    long FirstAt,
    long LastAt,
    long MilestoneAt,
    double[] Latencies
)
{
    public Tally Add(Tally other)
    {
        int[] bits = [.. Bits.Zip(other.Bits, (a, b) => a | b)];
        var runs = bits.Sum(word => BitOperations.PopCount((uint)word));
        return new(
            bits,
            runs,
            Repeats + other.Repeats + (Runs + other.Runs - runs),
            Strays + other.Strays,
            new[] { FirstAt, other.FirstAt }.Where(at => at != 0).DefaultIfEmpty().Min(),
            Math.Max(LastAt, other.LastAt),
            Math.Max(MilestoneAt, other.MilestoneAt),
            [.. Latencies, .. other.Latencies]
        );
    }

    public IEnumerable<(int Event, int Handler)> Missing(int events) =>
        Enumerable
            .Range(0, events * OrderPlaced.Handlers)
            .Where(run => (Bits[run / 32] & (1 << (run % 32))) == 0)
            .Select(run => Math.DivRem(run, OrderPlaced.Handlers));

    /// <summary>The nearest-rank percentile.</summary>
    public double Latency(int percentile) =>
        Latencies.Order().ElementAt((int)Math.Ceiling(Latencies.Length * percentile / 100.0) - 1);
}

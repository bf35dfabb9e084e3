using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Scenarios;

namespace Outbox.Benchmarks.Running;

internal sealed record Sample(Scenario Scenario, Measure Measure, Contender Contender, int Round, double Value);

internal sealed class Results
{
    public List<Sample> Samples { get; } = [];

    /// <summary>Trials that failed, and so gave no samples.</summary>
    public List<string> Failures { get; } = [];

    /// <summary>Things that a reader of the figures should know.</summary>
    public List<string> Warnings { get; } = [];

    public Figures Figures => new(Samples);
}

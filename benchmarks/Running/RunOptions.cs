using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Scenarios;

namespace Outbox.Benchmarks.Running;

internal sealed record RunOptions(
    Scenario[] Scenarios,
    Contender[] Contenders,
    int Rounds,
    double Scale,
    bool Profile,
    string Output
)
{
    /// <summary>The length of one step of a <see cref="WarmUp"/>.</summary>
    public TimeSpan WarmUpStep => Scaled(TimeSpan.FromMilliseconds(750));

    public int Scaled(int count) => Math.Max(10, (int)(count * Scale));

    public TimeSpan Scaled(TimeSpan time) => time * Math.Max(0.1, Scale);
}

using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class Sagas : Scenario
{
    public const int Count = 3_000;

    public const string SharedLoad = "sagas";

    public static readonly Measure Rate = new("rate", "sagas/s");

    public override string Key => SharedLoad;

    public override Contender[] Contenders => [Contender.Outbox, Contender.Wolverine];

    public override Target[] Targets =>
        [new("Three-step sagas, to Wolverine", f => f[Rate] / f[Rate, Contender.Wolverine], Bound.AtLeast, 1.3)];

    public override string Describe(RunOptions options) =>
        $"End to end with {options.Scaled(Count):N0} sagas, each started by a saved order. Each of the three steps "
        + "changes the state, the first two raise the next event, and the last completes the saga. "
        + "Wolverine uses its lightweight saga storage.";

    public override async Task RunAsync(Trial trial) =>
        trial.Record(Rate, await trial.WarmLiveAsync(trial.Options.Scaled(Count), HandlerKind.Saga));
}

using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class SharedRate : Scenario
{
    public const int PerSecond = 200;

    private const int Events = 600;

    private static readonly Measure Rate = new("rate of each handler", "runs/s");

    public override string Key => "rate-limit";

    public override string Load => "scale-out";

    public override Target[] Targets =>
        [new("Two processes under one rate limit reach, of the limit", f => f[Rate] / PerSecond, Bound.AtLeast, 0.9)];

    public override string Describe(RunOptions options) =>
        $"Two processes drain {options.Scaled(Events):N0} events. "
        + $"Each handler is limited to {PerSecond} a second, with a burst of 1.";

    public override async Task RunAsync(Trial trial)
    {
        var events = trial.Options.Scaled(Events);
        var database = await trial.CopyAsync(await trial.BacklogAsync(events));
        NodeProcess[] nodes = [trial.NewNode(), trial.NewNode()];
        await Loads.StartDrainAsync(database, new Expect(events), HandlerKind.RateLimited, nodes);
        var tally = await trial.FinishAsync(database, events, nodes);
        trial.Record(Rate, Loads.Rate(events - 1, tally.FirstAt, tally.LastAt));
    }
}

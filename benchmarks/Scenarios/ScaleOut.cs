using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class ScaleOut : Scenario
{
    private const int EventsPerProcess = 3_500;

    private static readonly Measure One = new("1 process", "runs/s");
    private static readonly Measure Two = new("2 processes", "runs/s");
    private static readonly Measure Four = new("4 processes", "runs/s");
    private static readonly Measure Evenness = new("least busy of 4, to the busiest", "×");

    public override string Key => "scale-out";

    public override Target[] Targets =>
        [
            new("Four worker processes, to one", f => f[Four] / f[One], Bound.AtLeast, 3.5),
            new("Runs on the least busy of four, to the busiest", f => f[Evenness], Bound.AtLeast, 0.8),
        ];

    public override string Describe(RunOptions options) =>
        $"One, two and four processes drain a backlog of {options.Scaled(EventsPerProcess):N0} events per process. "
        + "Each handler waits 20 ms.";

    public override async Task RunAsync(Trial trial)
    {
        var perProcess = trial.Options.Scaled(EventsPerProcess);
        NodeProcess[] nodes = [trial.NewNode(), trial.NewNode(), trial.NewNode(), trial.NewNode()];
        await trial.WarmUpDrainAsync(perProcess * nodes.Length, HandlerKind.Waiting, nodes);

        foreach (var (count, rate) in new[] { (1, One), (2, Two), (4, Four) })
        {
            var database = await trial.CopyAsync(await trial.BacklogAsync(perProcess * count));
            trial.Record(
                rate,
                await trial.DrainAsync(database, perProcess * count, HandlerKind.Waiting, nodes[..count])
            );
            await Task.WhenAll(nodes[..count].Select(node => node.SendAsync(new Stop())));
        }

        var runs = await Task.WhenAll(nodes.Select(node => node.SendAsync(new CountRuns())));
        trial.Record(Evenness, (double)runs.Min() / runs.Max());
    }
}

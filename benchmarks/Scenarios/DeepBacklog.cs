using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class DeepBacklog : Scenario
{
    private const int Depth = 10;

    private static readonly Measure Rate = new("rate over the first tenth", "runs/s");
    private static readonly Measure Memory = new("peak memory over the first tenth", "MB");
    private static readonly Measure WholeRate = new("rate to the end", "runs/s");
    private static readonly Measure WholeMemory = new("peak memory to the end", "MB");

    public override string Key => "deep-backlog";

    public override string Load => Drain.SharedLoad;

    public override Target[] Targets =>
        [
            .. Drain.Unaffected("10 × the backlog, first tenth", Rate, Memory),
            .. Drain.Unaffected("10 × the backlog, to the end", WholeRate, WholeMemory),
        ];

    public override string Describe(RunOptions options) =>
        $"The drain, with a backlog of {Depth * Drain.Events(options, Contender.Outbox):N0} events. "
        + "Every round times the first tenth, "
        + "where the backlog is deepest. To save time, only the first round goes on to the end, "
        + "so only that round is checked for missing runs.";

    public override async Task RunAsync(Trial trial)
    {
        var tenth = Drain.Events(trial.Options, trial.Contender);
        var (events, milestone) = (Depth * tenth, tenth * OrderPlaced.Handlers);
        var backlog = await trial.BacklogAsync(events);
        var node = await Drain.WarmNodeAsync(trial);
        var database = await trial.CopyAsync(backlog);

        var startedAt = await trial.MeasureAsync(database, async () =>
        {
            var upAt = await Loads.StartDrainAsync(
                database,
                new Expect(events, Milestone: milestone),
                HandlerKind.NoOp,
                node
            );
            await trial.WaitForRunsAsync(milestone, node);
            return upAt;
        });
        trial.Record(Memory, (await node.SendAsync(new ReadUsage())).PeakMegabytes);
        var tally = await trial.ReadLedgersAsync(node);
        if (tally.MilestoneAt == 0)
        {
            throw new BenchmarkException($"The drain stalled after {tally.Runs} runs.");
        }

        startedAt = Math.Min(startedAt, tally.FirstAt);
        trial.Record(Rate, Loads.Rate(milestone, startedAt, tally.MilestoneAt));

        if (trial.Round == 1)
        {
            tally = await trial.FinishAsync(database, events, node);
            trial.Record(WholeRate, Loads.Rate(tally.Runs, startedAt, tally.LastAt));
            trial.Record(WholeMemory, (await node.SendAsync(new ReadUsage())).PeakMegabytes);
        }
    }
}

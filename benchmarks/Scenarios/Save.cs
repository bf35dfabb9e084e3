using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class Save : Scenario
{
    private const int Events = 8_000;

    private static readonly Measure Rate = new("rate", "saves/s");

    public override string Key => "save";

    public override Contender[] Contenders => [Contender.Outbox, Contender.Bare];

    public override Target[] Targets =>
        [new("Save with one event, to a bare save", f => f[Rate] / f[Rate, Contender.Bare], Bound.AtLeast, 0.7)];

    public override string Describe(RunOptions options) =>
        $"Eight producers make {options.Scaled(Events):N0} saves with no worker running.";

    public override async Task RunAsync(Trial trial)
    {
        var events = trial.Options.Scaled(Events);
        var database = await trial.CopyAsync(await trial.EmptyAsync());
        var node = trial.NewNode();
        await node.SendAsync(new Start(new(database.ConnectionString) { Worker = false }));
        var warmUpEvents = await trial.WarmUpLiveAsync(database, node, worker: null);

        var produced = await trial.MeasureAsync(database, () => node.SendAsync(new Produce(events)));
        trial.Record(Rate, Loads.Rate(events, produced.StartedAt, produced.EndedAt));

        await database.RequireRowsAsync("\"Orders\"", warmUpEvents + events);
        if (trial.Contender == Contender.Outbox)
        {
            await database.RequireRowsAsync("outbox.events", warmUpEvents + events);
        }
    }
}

using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class TransactionalHandlers : Scenario
{
    private const int Events = 1_500;

    private static readonly Measure Rate = new("rate", "events/s");

    public override string Key => "transactional";

    public override Contender[] Contenders => [Contender.Outbox, Contender.Wolverine];

    public override Target[] Targets =>
        [new("Transactional handlers, to Wolverine", f => f[Rate] / f[Rate, Contender.Wolverine], Bound.Above, 1)];

    public override string Describe(RunOptions options) =>
        $"End to end with {options.Scaled(Events):N0} events, where each of the three handlers inserts one row "
        + "through EF Core "
        + "in the transaction that completes it.";

    public override async Task RunAsync(Trial trial)
    {
        var events = trial.Options.Scaled(Events);
        var database = await trial.CopyAsync(await trial.EmptyAsync());
        var node = trial.NewNode();
        await node.SendAsync(new Start(new(database.ConnectionString) { Handlers = HandlerKind.Transactional }));
        var warmUpEvents = await trial.WarmUpLiveAsync(database, node, node);

        trial.Record(Rate, await trial.MeasureAsync(database, () => trial.LiveAsync(database, node, events)));
        await database.RequireRowsAsync("\"Receipts\"", (warmUpEvents + events) * OrderPlaced.Handlers);
    }
}

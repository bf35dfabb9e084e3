using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class FinishedRows : Scenario
{
    private const int Events = 333_334;

    private static readonly Measure Rate = new("rate", "runs/s");
    private static readonly Measure Memory = new("peak memory", "MB");

    public override string Key => "finished-rows";

    public override string Load => Drain.SharedLoad;

    public override Target[] Targets => Drain.Unaffected("1 million finished rows", Rate, Memory);

    public override string Describe(RunOptions options) =>
        $"The drain, in a database that holds {options.Scaled(Events) * OrderPlaced.Handlers:N0} succeeded requests "
        + "and their events.";

    public override async Task RunAsync(Trial trial) =>
        await Drain.RunAsync(trial, await HistoryAsync(trial), Rate, Memory);

    public static async Task<Database> HistoryAsync(Trial trial)
    {
        var events = trial.Options.Scaled(Events);
        return await trial.TemplateAsync("history", await trial.EmptyAsync(), async database =>
        {
            await trial.WithNodeAsync(new(database.ConnectionString), async node =>
            {
                await node.SendAsync(new Expect(events));
                await database.ExecuteAsync(trial.Contender.BacklogSql(events)!);
                await trial.FinishAsync(database, events, node);
            });
            await database.RequireRowsAsync("outbox.requests where state = 'succeeded'", events * OrderPlaced.Handlers);
        });
    }
}

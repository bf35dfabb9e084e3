using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class FutureRows : Scenario
{
    private const int Events = 333_334;

    private static readonly Measure Rate = new("rate", "runs/s");
    private static readonly Measure Memory = new("peak memory", "MB");

    public override string Key => "future-rows";

    public override string Load => Drain.SharedLoad;

    public override Target[] Targets => Drain.Unaffected("1 million future rows", Rate, Memory);

    public override string Describe(RunOptions options) =>
        $"The drain, in a database that holds {options.Scaled(Events) * OrderPlaced.Handlers:N0} older requests that "
        + "are due in a day.";

    public override async Task RunAsync(Trial trial)
    {
        var events = trial.Options.Scaled(Events);
        var future = await trial.TemplateAsync(Key, await trial.EmptyAsync(), async database =>
        {
            await trial.WithNodeAsync(new(database.ConnectionString), async node =>
            {
                await node.SendAsync(new RaiseDelayed(events));
                await trial.WaitWhileAsync(
                    database,
                    "select exists (select from outbox.events where processed_at is null)",
                    TimeSpan.FromMinutes(5)
                );
            });
            await database.RequireRowsAsync(
                "outbox.requests where state = 'pending' and run_at > now()",
                events * OrderPlaced.Handlers
            );
        });
        await Drain.RunAsync(trial, future, Rate, Memory);
    }
}

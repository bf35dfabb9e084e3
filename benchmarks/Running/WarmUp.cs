using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Running;

/// <summary>
/// Runs a load until tiered compilation has settled. The rule is the same for all, rather than the time:
/// a fixed time would leave a contender with more code still compiling while it is measured.
/// </summary>
internal static class WarmUp
{
    public const int MinSteps = 4;
    public const int MaxSteps = 12;

    // More than any contender can save in a step, which ends by time.
    private const int StepEvents = 100_000;

    /// <summary>
    /// Saves at full speed in bursts, and lets the worker catch up after each. Returns the number of events.
    /// </summary>
    public static async Task<int> WarmUpLiveAsync(
        this Trial trial,
        Database database,
        NodeProcess producer,
        NodeProcess? worker
    )
    {
        NodeProcess[] nodes = worker is null || worker == producer ? [producer] : [producer, worker];
        var total = 0;
        await RepeatAsync(nodes, async () =>
        {
            await nodes[^1].SendAsync(new Expect(StepEvents));
            var events = (
                await producer.SendAsync(new Produce(StepEvents) { TimeLimit = trial.Options.WarmUpStep })
            ).Events;
            total += events;
            if (worker is not null)
            {
                await trial.FinishAsync(database, events, worker);
            }

            // Eight producers starve the compiler's one thread, so it gets the cores to itself between bursts.
            await Task.WhenAll(nodes.Select(node => node.SendAsync(new AwaitCompiler())));
        });
        return total;
    }

    /// <summary>Drains part of a spare copy of a backlog, and leaves the nodes stopped.</summary>
    public static async Task WarmUpDrainAsync(
        this Trial trial,
        int events,
        HandlerKind handlers,
        params NodeProcess[] nodes
    )
    {
        if (nodes.All(node => node.IsWarm))
        {
            return;
        }

        var spare = await trial.CopyAsync(await trial.BacklogAsync(events));
        await Loads.StartDrainAsync(spare, new Expect(events), handlers, nodes);
        await RepeatAsync(nodes, () => trial.DelayAsync(trial.Options.WarmUpStep));
        await Task.WhenAll(nodes.Select(node => node.SendAsync(new Stop())));
        await Task.WhenAll(nodes.Select(node => node.SendAsync(new AwaitCompiler())));
        await trial.Runner.Server.DropAsync(spare);
    }

    private static async Task RepeatAsync(NodeProcess[] nodes, Func<Task> step)
    {
        var before = 0L;
        for (var steps = 1; steps <= MaxSteps; steps++)
        {
            await step();
            var compiled = (await Task.WhenAll(nodes.Select(node => node.SendAsync(new ReadUsage())))).Sum(usage =>
                usage.CompiledMethods
            );
            if (nodes.All(node => node.IsWarm) || (steps >= MinSteps && compiled < before * 1.01))
            {
                return;
            }

            before = compiled;
        }
    }
}

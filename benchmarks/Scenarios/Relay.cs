using System.Diagnostics;
using Outbox.Benchmarks.Brokers;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class Relay : Scenario
{
    private const int Events = 40_000;

    private static readonly Measure Rate = new("rate", "messages/s");

    public override string Key => "relay";

    public override Target[] Targets =>
        [new("Relay to JetStream, to the no-op drain", f => f[Rate] / f[Drain.Rate], Bound.AtLeast, 0.5)];

    public override string Describe(RunOptions options) =>
        $"The drain of {options.Scaled(Events):N0} events, with each of the three handlers a relay to a file stream "
        + "of one NATS server on the same machine. One pass warms up.";

    public override async Task RunAsync(Trial trial)
    {
        var events = trial.Options.Scaled(Events);
        var node = trial.NewNode();
        if (!node.IsWarm)
        {
            await RelayAsync(trial, node, events);
            await node.SendAsync(new AwaitCompiler());
        }

        trial.Record(Rate, await RelayAsync(trial, node, events));
    }

    private static async Task<double> RelayAsync(Trial trial, NodeProcess node, int events)
    {
        var database = await trial.CopyAsync(await trial.BacklogAsync(events));
        await using var nats = await NatsServer.StartAsync();
        return await trial.MeasureAsync(database, async () =>
        {
            var startedAt = await node.SendAsync(new Start(new(database.ConnectionString) { RelayTo = nats.Url }));
            var expected = events * OrderPlaced.Handlers;
            while (
                await nats.CountMessagesAsync() < expected
                && Stopwatch.GetElapsedTime(startedAt) < TimeSpan.FromMinutes(2)
            )
            {
                await trial.DelayAsync(TimeSpan.FromMilliseconds(25));
            }

            var storedAt = Stopwatch.GetTimestamp();
            var recordedAt = await trial.WaitWhileAsync(
                database,
                trial.Contender.UnfinishedSql,
                TimeSpan.FromMinutes(1)
            );
            await node.SendAsync(new Stop());
            return await nats.CountMessagesAsync() is var stored && stored == expected
                ? Loads.Rate(expected, startedAt, Math.Max(storedAt, recordedAt))
                : throw new BenchmarkException($"Expected {expected} messages in the streams, but there are {stored}.");
        });
    }
}

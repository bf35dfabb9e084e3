using System.Diagnostics;
using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Reporting;
using Outbox.Benchmarks.Scenarios;

namespace Outbox.Benchmarks.Running;

internal sealed class Runner(Server server, RunOptions options, CancellationToken cancellationToken)
{
    private readonly Dictionary<(string Load, Contender), Stack<NodeProcess>> _idle = [];

    public Server Server => server;

    public RunOptions Options => options;

    public CancellationToken CancellationToken => cancellationToken;

    public StatementStatistics Statements { get; } = new(server);

    public Results Results { get; } = new();

    /// <summary>Databases that are built once and copied for each trial.</summary>
    public Dictionary<(Contender, string), Database> Templates { get; } = [];

    public Stack<NodeProcess> IdleNodes(string load, Contender contender) =>
        _idle.TryGetValue((load, contender), out var nodes) ? nodes : _idle[(load, contender)] = [];

    public async Task RunAsync()
    {
        try
        {
            await RunRoundsAsync();
        }
        finally
        {
            await Task.WhenAll(_idle.Values.SelectMany(nodes => nodes).Select(node => node.DisposeAsync().AsTask()));
        }
    }

    private async Task RunRoundsAsync()
    {
        for (var round = 1; round <= options.Rounds; round++)
        {
            foreach (var scenario in options.Scenarios)
            {
                // A different contender goes first in each round, so that drift in the machine is shared out.
                var contenders = scenario.Contenders.Intersect(options.Contenders).ToArray();
                for (var turn = 0; turn < contenders.Length; turn++)
                {
                    await RunTrialAsync(scenario, contenders[(turn + round - 1) % contenders.Length], round);
                }
            }
        }
    }

    private async Task RunTrialAsync(Scenario scenario, Contender contender, int round)
    {
        var startedAt = Stopwatch.GetTimestamp();
        await using var trial = new Trial(this, scenario, contender, round);
        try
        {
            await scenario.RunAsync(trial);
            await trial.KeepNodesAsync();
        }
        catch (Exception error) when (!cancellationToken.IsCancellationRequested)
        {
            Results.Failures.Add($"{trial}: {error.Message}");
            Console.Error.WriteLine($"{trial} FAILED: {(error is BenchmarkException ? error.Message : error)}");
            return;
        }

        Results.Samples.AddRange(trial.Samples);
        var figures = trial.Samples.Select(s => $"{s.Measure.Name} {Numbers.Format(s.Value)} {s.Measure.Unit}");
        Console.WriteLine(
            $"{trial} ({Stopwatch.GetElapsedTime(startedAt).TotalSeconds:F0} s): {string.Join("; ", figures)}"
        );
    }
}

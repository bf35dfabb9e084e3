using System.Diagnostics;
using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Reporting;
using Outbox.Benchmarks.Scenarios;

namespace Outbox.Benchmarks.Running;

internal sealed class Runner(Server server, RunOptions options, CancellationToken cancellationToken)
{
    public Server Server => server;

    public RunOptions Options => options;

    public CancellationToken CancellationToken => cancellationToken;

    public StatementStatistics Statements { get; } = new(server);

    public Results Results { get; } = new();

    /// <summary>Databases that are built once and copied for each trial.</summary>
    public Dictionary<(Contender, string), Database> Templates { get; } = [];

    public async Task RunAsync()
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
        }
        catch (Exception error) when (!cancellationToken.IsCancellationRequested)
        {
            Results.Failures.Add($"{trial}: {error.Message}");
            Console.Error.WriteLine($"{trial} FAILED: {(error is BenchmarkException ? error.Message : error)}");
            return;
        }

        Results.Samples.AddRange(trial.Samples);
        var figures = trial.Samples.Select(s => $"{s.Measure.Name} {Numbers.Format(s.Value)} {s.Measure.Unit}");
        Console.WriteLine($"{trial} ({Stopwatch.GetElapsedTime(startedAt).TotalSeconds:F0} s): {string.Join("; ", figures)}");
    }
}

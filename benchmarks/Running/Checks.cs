using System.Diagnostics;
using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Running;

/// <summary>Waits for work to finish, and fails the trial unless it was done properly.</summary>
internal static class Checks
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    /// <summary>
    /// Returns once every handler has run for every event and the database has recorded it.
    /// The tally's last timestamp is the later of those two.
    /// </summary>
    public static async Task<Tally> FinishAsync(
        this Trial trial,
        Database database,
        int events,
        params NodeProcess[] nodes
    )
    {
        await trial.WaitForRunsAsync(events * OrderPlaced.Handlers, nodes);
        var unfinishedAt = await trial.WaitWhileAsync(database, trial.Contender.UnfinishedSql, Patience);
        var tally = await trial.ReadLedgersAsync(nodes);
        if (tally.Missing(events).ToList() is [var first, ..] missing)
        {
            throw new BenchmarkException(
                $"{missing.Count} runs never happened, such as handler {first.Handler} for event {first.Event}."
            );
        }

        return tally with
        {
            LastAt = Math.Max(tally.LastAt, unfinishedAt),
        };
    }

    /// <summary>Returns when the nodes have made this many runs between them, or have stopped making any.</summary>
    public static async Task WaitForRunsAsync(this Trial trial, int runs, params NodeProcess[] nodes)
    {
        var (seen, progressAt) = (0, Stopwatch.GetTimestamp());
        while (Stopwatch.GetElapsedTime(progressAt) < Patience)
        {
            var count = (await Task.WhenAll(nodes.Select(node => node.SendAsync(new CountRuns())))).Sum();
            if (count >= runs)
            {
                return;
            }

            if (count > seen)
            {
                (seen, progressAt) = (count, Stopwatch.GetTimestamp());
            }

            // The ledger keeps the times, so asking rarely costs no precision and leaves the cores to the contender.
            await trial.DelayAsync(TimeSpan.FromMilliseconds(50));
        }
    }

    /// <summary>
    /// Polls until a query is false. Returns the timestamp at which it was last asked and true, or 0,
    /// so that a slow query adds nothing to a contender's time.
    /// </summary>
    public static async Task<long> WaitWhileAsync(this Trial trial, Database database, string sql, TimeSpan limit)
    {
        var (startedAt, trueAt) = (Stopwatch.GetTimestamp(), 0L);
        while (Stopwatch.GetTimestamp() is var askedAt && await database.ScalarAsync<bool>(sql))
        {
            trueAt = askedAt;
            if (Stopwatch.GetElapsedTime(startedAt) > limit)
            {
                throw new BenchmarkException(
                    $"Work is still unfinished after {limit.TotalSeconds} s: {sql.ReplaceLineEndings(" ")}"
                );
            }

            await trial.DelayAsync(TimeSpan.FromMilliseconds(10));
        }

        return trueAt;
    }

    public static async Task<Tally> ReadLedgersAsync(this Trial trial, params NodeProcess[] nodes)
    {
        var tally = (await Task.WhenAll(nodes.Select(node => node.SendAsync(new ReadLedger())))).Aggregate(
            (a, b) => a.Add(b)
        );
        if (tally.Strays > 0)
        {
            throw new BenchmarkException($"{tally.Strays} runs were for events that were damaged or not due.");
        }

        // The peers promise at least once. Outbox promises exactly once when nothing fails.
        if (tally.Repeats > 0 && !Contender.Peers.Contains(trial.Contender))
        {
            throw new BenchmarkException($"{tally.Repeats} runs were repeated.");
        }

        if (tally.Repeats > 0)
        {
            trial.Warn($"{tally.Repeats} runs were repeated.");
        }

        return tally;
    }

    public static async Task RequireRowsAsync(this Database database, string rows, long expected)
    {
        var count = await database.ScalarAsync<long>($"select count(*) from {rows}");
        if (count != expected)
        {
            throw new BenchmarkException($"Expected {expected} rows in {rows}, but there are {count}.");
        }
    }
}

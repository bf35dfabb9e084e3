using System.Diagnostics;
using System.Text.Json;
using Microsoft.Extensions.Hosting;
using Npgsql;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

/// <summary>
/// The reference's two loops. The second joins in only while claims come back full, so that it does not split small
/// batches.
/// </summary>
internal sealed class PlainSqlWorker(string connectionString) : BackgroundService
{
    private const int ClaimSize = 300;

    private static readonly TimeSpan HintLifetime = TimeSpan.FromMilliseconds(250);
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan FillPause = TimeSpan.FromMilliseconds(10);

    private readonly SemaphoreSlim _saved = new(0);
    private readonly SemaphoreSlim _behind = new(0);

    public void Wake() => Signal(_saved);

    protected override async Task ExecuteAsync(CancellationToken stoppingToken)
    {
        var settings = new NpgsqlConnectionStringBuilder(connectionString)
        {
            Options = PlainSqlStatements.PlannerOptions,
        };
        await using var source = NpgsqlDataSource.Create(settings);
        await Task.WhenAll(
            LoopAsync(source, _saved, PollInterval, stoppingToken),
            LoopAsync(source, _behind, Timeout.InfiniteTimeSpan, stoppingToken)
        );
    }

    private static void Signal(SemaphoreSlim signal)
    {
        if (signal.CurrentCount == 0)
        {
            signal.Release();
        }
    }

    private static async Task<int> RunBatchAsync(NpgsqlDataSource source, Hints hints)
    {
        var lease = Guid.NewGuid();
        var claimed = new List<long>(ClaimSize);
        await using var connection = await source.OpenConnectionAsync();
        await using var claim = connection.CreateBatch();
        Add(claim, PlainSqlStatements.FanOut, hints.Event, ClaimSize / OrderPlaced.Handlers);
        Add(claim, PlainSqlStatements.Claim, hints.Request, ClaimSize, lease);
        await using (var rows = await claim.ExecuteReaderAsync())
        {
            await rows.ReadAsync();
            hints.Event = rows.GetInt64(0);
            await rows.NextResultAsync();
            while (await rows.ReadAsync())
            {
                claimed.Add(rows.GetInt64(0));
                Ledger.Current.Sign(JsonSerializer.Deserialize<OrderPlaced>(rows.GetString(2))!, rows.GetInt32(1));
            }
        }

        if (claimed.Count > 0)
        {
            hints.Request = claimed.Max();
            await using var complete = connection.CreateBatch();
            Add(complete, PlainSqlStatements.Complete, claimed, lease);
            await complete.ExecuteNonQueryAsync();
        }

        return claimed.Count;
    }

    private static void Add(NpgsqlBatch batch, string sql, params object[] values)
    {
        var command = new NpgsqlBatchCommand(sql);
        command.Parameters.AddRange(Array.ConvertAll(values, value => new NpgsqlParameter { Value = value }));
        batch.BatchCommands.Add(command);
    }

    private async Task LoopAsync(
        NpgsqlDataSource source,
        SemaphoreSlim signal,
        TimeSpan poll,
        CancellationToken stoppingToken
    )
    {
        var hints = new Hints();
        while (!stoppingToken.IsCancellationRequested)
        {
            // A transaction that commits late lands behind the hints, and only a scan from the start finds it.
            if (Stopwatch.GetElapsedTime(hints.CreatedAt) > HintLifetime)
            {
                hints = new();
            }

            var runs = await RunBatchAsync(source, hints);
            if (runs == ClaimSize)
            {
                Signal(_behind);
                continue;
            }

            if (runs > OrderPlaced.Handlers)
            {
                await Task.Delay(FillPause, stoppingToken);
            }

            await signal.WaitAsync(poll, stoppingToken);
        }
    }

    private sealed class Hints
    {
        public long CreatedAt { get; } = Stopwatch.GetTimestamp();

        public long Event { get; set; }

        public long Request { get; set; }
    }
}

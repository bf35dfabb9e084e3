using System.Collections.Concurrent;
using System.Diagnostics;
using Microsoft.Data.Sqlite;
using Npgsql;

namespace Outbox.Tests.StoredData;

/// <summary>
/// The files beside this one are databases written by earlier versions, with work in every state. They are never
/// changed. To add this version's, run these tests with <c>OUTBOX_TEST_SAVE_DATA</c> set to the new files' path,
/// without an extension.
/// </summary>
public abstract class StoredDataTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<string> _runs = new();

    public sealed class OnPostgreSql() : StoredDataTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : StoredDataTests(StoreKind.Sqlite);

    private string Extension => Kind == StoreKind.Sqlite ? ".db" : ".sql";

    [Theory]
    [InlineData("0.1.0")]
    public async Task Database_of_an_earlier_version_opens_and_its_work_is_finished(string version)
    {
        var file = Path.Combine(AppContext.BaseDirectory, "StoredData", version + Extension);
        if (Kind == StoreKind.Sqlite)
        {
            File.Copy(file, new SqliteConnectionStringBuilder(Db.ConnectionString).DataSource);
        }
        else
        {
            await Db.ExecuteAsync(await File.ReadAllTextAsync(file) + "reset all");
        }

        await FinishAsync();
    }

    [Fact]
    public async Task Database_of_this_version_opens_and_its_work_is_finished()
    {
        await FillAsync();
        if (Environment.GetEnvironmentVariable("OUTBOX_TEST_SAVE_DATA") is { Length: > 0 } path)
        {
            await SaveAsync(path + Extension);
        }

        await FinishAsync();
    }

    private async Task FillAsync()
    {
        var app = Build(outbox =>
            outbox
                .Schedule("daily", "@daily", new OrderShipped(0))
                .On<OrderPlaced>()
                .Handle(
                    "work",
                    (e, _, _) =>
                        e.Note switch
                        {
                            "dead" => throw new Stored("broken"),
                            "retrying" => throw new RetryAfterException(TimeSpan.FromHours(1)),
                            "running" => new TaskCompletionSource().Task,
                            _ => Task.CompletedTask,
                        },
                    h => (h.Ordered, h.Classifier) = (true, _ => ErrorAction.Dead)
                )
        );
        await app.StartAsync();
        string[] notes = ["succeeded", "dead", "blocked", "retrying", "running", "delayed", "canceled"];
        var ids = await app.RaiseAllAsync(notes.Select(note => new OrderPlaced(0, note)), e => new RaiseOptions
        {
            Key = e.Note is "dead" or "blocked" ? "key" : null,
            Delay = e.Note is "delayed" or "canceled" ? TimeSpan.FromHours(1) : null,
            IdempotencyKey = e.Note,
            CorrelationId = "stored",
            Headers = new Dictionary<string, string> { ["tenant"] = "Zoë" },
        });
        await app.Admin.As("operator").CancelEventAsync(ids[^1]);
        await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded' or errors > 0");
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'running'");
        await app.Admin.As("operator").PauseAsync("work");
        await app.RaiseAsync(new OrderPlaced(0, "ready"));
        await Db.WaitForCountAsync(8, "outbox.requests");
        await app.StopAsync();
        await app.RaiseAsync(new OrderPlaced(0, "unprocessed"));
    }

    private async Task SaveAsync(string file)
    {
        await Db.ExecuteAsync(
            "update outbox.heartbeat set name = 'host:1'; update outbox.attempt_log set worker = 'host:1', "
                + "error = error_type"
        );
        if (Kind == StoreKind.Sqlite)
        {
            await Db.ExecuteAsync($"pragma page_size = 1024; vacuum into '{file}'");
            return;
        }

        var server = new NpgsqlConnectionStringBuilder(Db.ConnectionString);
        var dump = await ServerProcess.RunAsync(
            new ProcessStartInfo(
                "pg_dump",
                [
                    "--inserts",
                    "--no-owner",
                    "--host",
                    server.Host,
                    "--port",
                    $"{server.Port}",
                    "--username",
                    server.Username,
                    server.Database,
                ]
            )
        );
        await File.WriteAllLinesAsync(
            file,
            dump.Split('\n')
                .Where(line =>
                    line.Length > 0 && !line.StartsWith('\\') && !line.StartsWith("--", StringComparison.Ordinal)
                )
        );
    }

    private async Task FinishAsync()
    {
        var app = Build(outbox =>
            outbox
                .Configure(o => o.Retention = Timeout.InfiniteTimeSpan)
                .Schedule("daily", "@daily", new OrderShipped(0))
                .On<OrderPlaced>()
                .Do(
                    "work",
                    (e, context) =>
                        _runs.Enqueue(
                            $"{e.Note} {context.Attempt} {context.Headers.GetValueOrDefault("tenant")}".TrimEnd()
                        ),
                    h => h.Ordered = true
                )
        );
        await app.Services.MigrateOutboxAsync();
        Assert.Equal(
            ["canceled|1", "dead|1", "pending|4", "running|1", "succeeded|1"],
            await Db.LinesAsync("select state, count(*) from outbox.requests group by state order by 1")
        );
        var written = await Db.TimeAsync("select max(raised_at) from outbox.events");
        await Db.AdvanceClockAsync(TimeSpan.FromDays(1) + (written - (await app.Admin.GetStatsAsync()).Now).Duration());

        await app.StartHostAsync();
        await app.Admin.ResumeAsync("work");
        await app.Admin.ReplayAsync(new RequestFilter { CorrelationId = "stored" });
        await Wait.UntilAsync(async () => await Db.CountAsync("outbox.events where name = 'OrderShipped'") > 0);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            [
                "blocked 1 Zoë",
                "dead 1 Zoë",
                "delayed 1 Zoë",
                "ready 1",
                "retrying 2 Zoë",
                "running 1 Zoë",
                "unprocessed 1",
            ],
            _runs.Order()
        );
        Assert.Equal(
            ["dead 1 Zoë", "blocked 1 Zoë"],
            _runs.Where(run => run[0] == 'b' || run.StartsWith("dead", StringComparison.Ordinal))
        );
        Assert.Equal((2, 4), (await Db.CountAsync("outbox.attempts"), await Db.CountAsync("outbox.changes")));
    }

    private sealed class Stored(string message) : Exception(message);
}

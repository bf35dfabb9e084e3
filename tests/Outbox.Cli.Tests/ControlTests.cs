using System.Text.Json;

namespace Outbox.Cli.Tests;

/// <summary>Status, handlers and schedules.</summary>
public abstract class ControlTests(StoreKind kind) : CliTest(kind)
{
    public sealed class OnPostgreSql() : ControlTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : ControlTests(StoreKind.Sqlite);

    [Fact]
    public async Task Status_says_why_a_handler_is_retrying_before_anything_is_dead()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "mail",
                    (_, _) => throw new IOException("Disk full"),
                    options => options.Backoff = Backoff.Fixed(TimeSpan.FromDays(1))
                )
        );
        await app.RaiseAllAsync<object>([new OrderPlaced(1), new OrderShipped(1)]);
        await Db.WaitForCountAsync(1, "outbox.attempts");
        await app.StopAsync();
        await app.PlaceAsync(2);

        var status = (await Cli.OkAsync("status")).Words;

        Assert.All(
            [
                "workers 0 live",
                "unprocessed 2 events",
                "unsubscribed 1 OrderShipped",
                "unserved",
                "1 of 5 IOException: Disk full",
            ],
            part => Assert.Contains(part, status)
        );
        Assert.Equal(
            JsonValueKind.Number,
            (await Cli.JsonAsync("status")).GetProperty("oldestUnprocessedAge").ValueKind
        );
    }

    [Theory]
    [InlineData(false, "\"unprocessed\":0", "\"unprocessed\":2")]
    [InlineData(true, "0 events", "2 events")]
    public async Task Watch_follows_changes_until_it_is_interrupted(bool onScreen, string before, string after)
    {
        var app = await StartProducerAsync();
        using var interrupt = new CancellationTokenSource();
        var cli = Cli with { Output = new(), Interrupt = interrupt.Token, Width = onScreen ? 80 : null };

        var watching = cli.OkAsync("status", "--watch", "--interval", "100ms", $"--json={!onScreen}");
        await Wait.UntilAsync(() => cli.Output.ToString().Contains(before, StringComparison.Ordinal));
        await app.PlaceAsync(2);
        await Wait.UntilAsync(() => cli.Output.ToString().Contains(after, StringComparison.Ordinal));
        await interrupt.CancelAsync();

        await watching;
    }

    [Fact]
    public async Task Handler_is_paused_resumed_and_retired()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));

        await Cli.OkAsync("handlers", "pause", "mail");
        await app.PlaceAsync(2);
        await Db.WaitForCountAsync(2, "outbox.requests");
        Assert.Contains("mail 2 0 0 paused OrderPlaced", (await Cli.OkAsync("handlers")).Words);
        await Cli.OkAsync("handlers", "resume", "mail");
        await Db.WaitUntilIdleAsync();

        (await Cli.RunAsync("handlers", "retire", "mial")).Expect(ExitCode.BadInput, "Did you mean 'mail'?");
        (await Cli.RunAsync("handlers", "retire", "mail")).Expect(ExitCode.NotConfirmed);
        await Cli.OkAsync("handlers", "retire", "mail", "-y");
        Assert.Contains("mail 0 0 0 retired", (await Cli.OkAsync("handlers", "list")).Words);
    }

    [Fact]
    public async Task Backfill_runs_a_new_handler_for_events_since_a_time()
    {
        var old = await StartAsync();
        await old.PlaceAsync(2);
        await Db.WaitUntilIdleAsync();
        await old.StopAsync();
        await Db.AdvanceClockAsync(TimeSpan.FromDays(2));
        await old.PlaceAsync(1);
        var middle = await StartAsync();
        await Db.WaitUntilIdleAsync();
        await middle.StopAsync();
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("index"));

        (await Cli.RunAsync("handlers", "backfill", "index")).Expect(ExitCode.NotConfirmed);
        await Cli.OkAsync("handlers", "backfill", "index", "--since", "1d", "--yes");

        await Wait.UntilAsync(async () => !(await old.Admin.GetStatsAsync()).Handlers[0].Backfilling);
        Assert.Equal(1, await Db.CountAsync("outbox.requests"));
    }

    [Fact]
    public async Task Schedule_is_disabled_changed_enabled_and_triggered()
    {
        await (await StartAsync(outbox => outbox.Schedule("nightly", "@every 300d", new OrderShipped(7)))).StopAsync();

        Assert.Contains(
            "nightly @every 300d (UTC) disabled",
            (await Cli.OkAsync("schedules", "disable", "nightly")).Words
        );
        await Cli.OkAsync("schedules", "change", "nightly", "@daily", "--time-zone", "Asia/Tokyo");
        Assert.Equal(
            15,
            (await Cli.JsonAsync("schedules", "enable", "nightly"))
                .GetProperty("nextAt")
                .GetDateTimeOffset()
                .UtcDateTime.Hour
        );
        (await Cli.RunAsync("schedules", "change", "nightly", "61 * * * *")).Expect(
            ExitCode.BadInput,
            "not a cron expression"
        );
        (await Cli.RunAsync("schedules", "trigger", "nighty")).Expect(ExitCode.BadInput, "Did you mean 'nightly'?");
        var id = (await Cli.JsonAsync("schedules", "trigger", "nightly")).GetProperty("eventId").GetString();

        Assert.Equal($"{id}|OrderShipped", await Db.LineAsync("select id, name from outbox.events"));
        Assert.Contains("@daily (Asia/Tokyo)", (await Cli.OkAsync("schedules")).Words);
    }
}

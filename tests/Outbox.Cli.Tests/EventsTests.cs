namespace Outbox.Cli.Tests;

public abstract class EventsTests(StoreKind kind) : CliTest(kind)
{
    public sealed class OnPostgreSql() : EventsTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : EventsTests(StoreKind.Sqlite);

    [Fact]
    public async Task Event_is_found_by_a_value_and_shown()
    {
        var app = await StartWithFailuresAsync();
        var id = await app.RaiseAsync(new OrderPlaced(4711), new() { Key = "k\u001B[2J" });
        await Cli.OkAsync("raise", "--data", """{"name": "Coded", "data": "outbox-encoded:a/b;base64,AQI="}""");
        await Db.WaitUntilIdleAsync();

        var found = (await Cli.RunAsync("events", "list", "--value", "4711")).Expect(
            ExitCode.Done,
            "Could not search 1 payload"
        );

        Assert.Matches($@"\n{id} \S+ \S+ OrderPlaced k\\u001B\[2J 1 succeeded, 1 dead\n$", found.Words);
        Assert.Contains("SMTP is busy", (await Cli.OkAsync("events", "show", $"{id}")).Output);
        Assert.Contains("--text also finds", (await Cli.OkAsync("events", "list", "--value", "471")).Output);
        var first = await Cli.JsonAsync("events", "list", "--event", "OrderPlaced", "--since", "1h", "--limit", "4");
        var second = await Cli.JsonAsync("events", "list", "--before", $"{first.GetProperty("next")}");
        Assert.Equal(1, first.GetProperty("events")[0].GetProperty("requests").GetProperty("dead").GetInt32());
        Assert.Equal(2, second.GetProperty("events").GetArrayLength());
        (await Cli.RunAsync("events", "list", "--text", "")).Expect(ExitCode.BadInput, "--text is empty");
        (await Cli.RunAsync("events", "list", "--since", "1h", "--until", "2h")).Expect(
            ExitCode.BadInput,
            "not before"
        );
    }

    [Fact]
    public async Task Cancel_says_so_if_the_event_ran_while_the_question_was_open()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));
        var id = await app.RaiseAsync(new OrderPlaced(1), new() { Delay = TimeSpan.FromHours(1) });
        await Db.WaitForCountAsync(1, "outbox.requests");
        async Task<string> AnswerLateAsync()
        {
            await app.Admin.RunNowAsync(new RequestFilter());
            await Db.WaitUntilIdleAsync();
            return "y";
        }

        var result = await (Cli with { Answer = () => AnswerLateAsync().Result }).RunAsync("events", "cancel", $"{id}");

        Assert.Equal("Canceled 0 events.\n", result.Expect(ExitCode.Done, "started meanwhile").Output);
    }

    [Fact]
    public async Task Pending_requests_are_listed_run_now_and_canceled()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));
        await app.PlaceAsync(3, order => new() { Key = $"k{order.Number}", Delay = TimeSpan.FromHours(25.5) });
        await Db.WaitForCountAsync(3, "outbox.requests");
        var first = await Db.LineAsync("select min(id) from outbox.requests");
        Assert.Contains($"{first} mail OrderPlaced in 1d1h 0", (await Cli.OkAsync("pending", "list")).Words);

        Assert.Equal("Brought forward 1 pending request.\n", (await Cli.OkAsync("pending", "run-now", first)).Output);
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
        (await Cli.RunAsync("pending", "cancel", first, "--yes")).Expect(ExitCode.NotFound, "It is succeeded.");
        (await Cli.RunAsync("pending", "cancel")).Expect(ExitCode.BadInput, "Say which pending requests");
        (await Cli.RunAsync("pending", "cancel", "--key", "k2")).Expect(ExitCode.NotConfirmed, "will never run");
        Assert.Equal(
            "Would cancel 2 pending requests.\n",
            (await Cli.OkAsync("pending", "cancel", "--dry-run")).Output
        );
        await Cli.OkAsync("pending", "cancel", "--key", "k2", "--yes");

        Assert.Equal(["mail|succeeded|0", "mail|canceled|0", "mail|pending|0"], await Db.RequestsAsync());
        Assert.Equal(["cancel", "run now"], await Db.LinesAsync("select action from outbox.changes order by 1"));
        await app.Admin.PauseAsync("mail");
        await Cli.OkAsync("pending", "run-now", "--all", "--yes");
        var last = await Db.LineAsync("select max(id) from outbox.requests");
        (await Cli.RunAsync("pending", "run-now", last)).Expect(ExitCode.NotFound, "It is already due");
    }

    [Fact]
    public async Task Delayed_event_is_canceled_before_any_worker_has_seen_it()
    {
        var producer = await StartProducerAsync();
        var id = $"{await producer.RaiseAsync(new OrderPlaced(1), new() { Delay = TimeSpan.FromDays(1) })}";

        (await Cli.RunAsync("pending", "cancel", "--all", "--yes")).Expect(
            ExitCode.Done,
            "leaves out 1 event not yet fanned out"
        );
        (await Cli.RunAsync("events", "cancel", id, $"{Guid.Empty}", "--yes")).Expect(ExitCode.NotFound);
        (await Cli.RunAsync("events", "cancel", "12")).Expect(ExitCode.BadInput, "not an event id");
        Assert.Equal("Would cancel 1 event.\n", (await Cli.OkAsync("events", "cancel", id, "--dry-run")).Output);
        Assert.Equal(0, await Db.CountAsync("outbox.changes"));
        await Cli.OkAsync("events", "cancel", id, "--yes");
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["mail|canceled|0"], await Db.RequestsAsync());
        (await Cli.RunAsync("events", "cancel", id)).Expect(ExitCode.Done, "nothing to cancel");
    }

    [Fact]
    public async Task Erase_counts_refuses_asks_and_then_erases()
    {
        var app = await StartWithFailuresAsync();
        var id = $"{await app.RaiseAsync(new OrderPlaced(7, "secret"), new() { Key = "ann" })}";
        await Db.WaitUntilIdleAsync();
        string[] erase = ["events", "erase", "--key", "ann"];

        (await Cli.RunAsync("events", "erase", "--yes")).Expect(ExitCode.BadInput, "Say whose events");
        Assert.StartsWith(
            "Would erase 1 event. That needs --cancel-unfinished",
            (await Cli.OkAsync([.. erase, "--dry-run"])).Output
        );
        (await Cli.RunAsync([.. erase, "--yes"])).Expect(ExitCode.Refused, "Nothing was changed");
        (await Cli.RunAsync([.. erase, "--cancel-unfinished"])).Expect(
            ExitCode.NotConfirmed,
            "cancels 1 unfinished event"
        );
        Assert.Equal(0, await Db.CountAsync("outbox.changes"));
        var erased = await Cli.JsonAsync([.. erase, "--cancel-unfinished", "--yes"]);

        Assert.Equal(1, erased.GetProperty("events").GetInt32());
        var shown = (await Cli.OkAsync("events", "show", id)).Output;
        Assert.Contains("(erased at ", shown);
        Assert.DoesNotMatch("secret|SMTP", shown);
        (await Cli.RunAsync("events", "show", id, "--payload")).Expect(ExitCode.NotFound, "was erased");
        Assert.Contains("erased already", (await Cli.OkAsync(erase)).Output);
    }
}

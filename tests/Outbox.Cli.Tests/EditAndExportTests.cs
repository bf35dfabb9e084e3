using System.Text;

namespace Outbox.Cli.Tests;

public abstract class EditAndExportTests(StoreKind kind) : CliTest(kind)
{
    private const string Encoded = "\"outbox-encoded:application/x-protobuf;base64,+/8=\"";

    public sealed class OnPostgreSql() : EditAndExportTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : EditAndExportTests(StoreKind.Sqlite);

    [Fact]
    public async Task Edit_runs_with_every_digit_kept_and_is_shown_beside_the_original()
    {
        await StartWithFailuresAsync();
        var id = await FirstDeadAsync();
        const string Edited = """{"Number":2,"Id":9007199254740993,"Total":1.50,"Note":"Zoë"}""";

        (await Cli.RunAsync("dead", "edit", id, "--data", "{oops}")).Expect(
            ExitCode.BadInput,
            "not valid JSON on line 1"
        );
        (await Cli.RunAsync("dead", "edit", "7", "--data", "{}")).Expect(ExitCode.NotFound);
        await (Cli with { Input = Encoding.Unicode.GetBytes($"\uFEFF{Edited}\r\n") }).OkAsync(
            "dead",
            "edit",
            id,
            "-f",
            "-",
            "--as",
            "ada"
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal($"{Edited}\n", (await Cli.OkAsync("dead", "show", id, "--payload")).Output);
        Assert.Matches(
            $"(?s)Original payload\n.*\"Number\":1.*Edited for request {id} by ada.*\"Number\":2.*Bad address",
            (await Cli.OkAsync("dead", "show", id)).Output
        );
        Assert.Contains(Edited, (await Cli.OkAsync("dead", "export", "--correlation-id", "c1")).Output);
        await Cli.OkAsync("dead", "cancel", id, "--yes");
        (await Cli.RunAsync("dead", "edit", id, "--data", "{}")).Expect(ExitCode.Refused, "is canceled");
    }

    [Fact]
    public async Task Codecs_payload_is_replaced_only_by_another()
    {
        await StartWithTwoFailingHandlersAsync();
        await Cli.OkAsync("raise", "--data", $$"""{"name": "E", "data": {{Encoded}}}""");
        await Db.WaitForCountAsync(2, "outbox.dead_requests");
        var id = await FirstDeadAsync();

        (await Cli.RunAsync("dead", "edit", id, "--data", "{}")).Expect(
            ExitCode.BadInput,
            "A codec wrote this payload as application/x-protobuf"
        );
        await Cli.OkAsync("dead", "edit", id, "--data", Encoded.Replace("+/8=", "AQID"));

        Assert.Contains("application/x-protobuf, 3 bytes", (await Cli.OkAsync("dead", "show", id)).Output);
    }

    [Fact]
    public async Task Export_raises_the_same_events_once_each_and_in_order()
    {
        await StartWithTwoFailingHandlersAsync();
        var events = $$$"""
            {"name": "E", "data": {"id": 9007199254740993, "n": 1.50, "s": "東京 😀 \n \ud800"},
                "key": "k\u001b", "entityName": "Order", "entityId": "7", "correlationId": "c", "tenant": "t",
                "priority": -3, "headers": {"h": "é \""}}
            {"name": "E", "data": {{{Encoded}}}}
            {"name": "E", "rawData": [1]}
            {"name": "E", "rawData": "{}"}
            {"name": "E", "rawData": null}
            {{{string.Concat(Enumerable.Range(1, 10).Select(n => $$$"""{"name": "E", "data": {"n": {{{n}}}}}"""))}}}
            """;
        await Cli.OkAsync("raise", "--data", events);
        await Db.WaitForCountAsync(30, "outbox.dead_requests");
        Assert.Equal("Would export 15 events.\n", (await Cli.OkAsync("dead", "export", "--dry-run")).Output);

        var exported = (await Cli.RunAsync("dead", "export")).Expect(ExitCode.Done, "Exported 15 events").Output;
        await (Cli with { Input = Encoding.UTF8.GetBytes(exported) }).OkAsync("raise", "--file", "-");
        await Db.WaitForCountAsync(60, "outbox.dead_requests");

        var stored = await Db.LinesAsync(
            "select e.name, e.data, e.headers, e.key, e.entity_name, e.entity_id, e.correlation_id, e.tenant, "
                + "r.priority "
                + "from outbox.events e join outbox.requests r on r.event_id = e.id where r.handler = 'a' order by r.id"
        );
        Assert.Equal(stored[..15], stored[15..]);
        Assert.Contains(Encoded, stored[16]);
        Assert.Equal(15, exported.Count('\n'));
        Assert.Equal("state = dead", await Db.LineAsync("select target from outbox.changes where action = 'export'"));
        Assert.Empty(
            (await Cli.RunAsync("dead", "export", "--key", "none")).Expect(ExitCode.Done, "No request matches").Output
        );
    }

    [Fact]
    public async Task Export_keeps_one_event_on_one_line_and_hides_nothing_in_it()
    {
        await StartWithTwoFailingHandlersAsync();
        await Cli.OkAsync("raise", "E", "--data", "{}");
        await Db.WaitForCountAsync(2, "outbox.dead_requests");
        var events = Kind == StoreKind.Sqlite ? "outbox_event" : "outbox.event_log";
        await Db.ExecuteAsync($"update {events} set data = '{{\r\n  \"a\": \"\u202E\u2028\u009B\"\n}}'");

        Assert.Equal(
            """{"name":"E","data":{"a":"\u202E\u2028\u009B"}}""" + "\n",
            (await Cli.OkAsync("dead", "export")).Output
        );
    }

    [Fact]
    public async Task Export_names_a_line_that_raise_would_refuse()
    {
        await StartWithTwoFailingHandlersAsync();
        await Cli.OkAsync("raise", "E", "--data", """{"n":1} {"n":2}""");
        await Db.WaitForCountAsync(4, "outbox.dead_requests");
        var events = Kind == StoreKind.Sqlite ? "outbox_event" : "outbox.event_log";
        await Db.ExecuteAsync($"update {events} set data = '{new string('[', 70)}{new string(']', 70)}' where seq = 2");

        var result = await Cli.RunAsync("dead", "export");

        result.Expect(ExitCode.Done, "will refuse line 2, so mend or remove it first: The payload is nested deeper");
        Assert.Equal(2, result.Output.Count('\n'));
    }

    private Task<TestApp> StartWithTwoFailingHandlersAsync() =>
        StartAsync(outbox =>
            outbox
                .OnPattern("E")
                .Do("a", (_, _) => throw new PermanentException("No."))
                .Do("b", (_, _) => throw new PermanentException("No."))
        );
}

namespace Outbox.Tests.Sql;

/// <summary>Runs each block of docs/sql.md. A block without a check here fails.</summary>
public sealed class SqlPageTests() : StoreTest(StoreKind.PostgreSql)
{
    private const string Invoices = "create table invoices (number integer primary key, paid boolean)";

    private static readonly string[] DeadGroups =
    [
        "ReserveStock|Outbox.PermanentException: Sold out|1",
        "SendReceipt|Outbox.PermanentException: No address|1",
        "SendReceipt|System.TimeoutException: No answer|2",
    ];

    private TestDatabase _database;
    private TestApp _app;

    public static TheoryData<string> Titles => [.. SqlPage.Blocks.Keys.Except(GrantTests.Titles)];

    [Theory]
    [MemberData(nameof(Titles))]
    public async Task Example_does_what_the_page_says(string title)
    {
        _database = title.StartsWith("SQLite", StringComparison.Ordinal)
            ? Own(await TestDatabase.CreateAsync(StoreKind.Sqlite))
            : Db;
        _app = await Incident.CauseAsync(Own(new TestApp(_database, Incident.Handlers)), _database);
        var sql = SqlPage.Blocks[title];

        await (
            title switch
            {
                "Dead requests by handler and error"
                or "SQLite: dead requests of the last two hours, by handler and error" => ExpectAsync(
                    sql,
                    DeadGroups,
                    anyOrder: true
                ),
                "Errors of the last 15 minutes, including those that are still being retried" => ExpectAsync(
                    sql,
                    [
                        "ReserveStock|Outbox.PermanentException|1|1",
                        "SendReceipt|Outbox.PermanentException|1|1",
                        "SendReceipt|System.TimeoutException|4|2",
                    ],
                    anyOrder: true
                ),
                "How far behind each handler is" => HandlerLagAsync(sql),
                "How far behind fan-out is" => FanOutLagAsync(sql),
                "Keys that a dead request holds up" => ExpectAsync(sql, ["ReserveStock|order-4"]),
                "One entity's history" => HistoryAsync(sql),
                "Replay what one outage killed" => ChangesAsync(
                    sql,
                    ["2"],
                    "select data ->> 'Number' from outbox.dead_requests order by 1",
                    ["3", "4"]
                ),
                "Replay ten a second, oldest first" => SpreadAsync(sql),
                "Give up on requests by their payload" => ChangesAsync(
                    sql,
                    null,
                    "select handler, errors from outbox.requests where state = 'canceled'",
                    ["SendReceipt|1"]
                ),
                "Call off a delayed event" => ChangesAsync(
                    sql,
                    ["True"],
                    "select handler from outbox.requests where state = 'canceled'",
                    ["Remind"]
                ),
                "Who changed what" => AuditAsync(sql),
                "Raise together with your own change" => ChangesAsync(
                    $"{Invoices}; {sql}",
                    null,
                    "select data ->> 'number', key, (select count(*) from invoices) from outbox.events where name = "
                        + "'InvoiceSent'",
                    ["42|invoice-42|1"]
                ),
                "Raise from a trigger" => ChangesAsync(
                    $"{Invoices}; insert into invoices values (1, false), (2, true); {sql}; "
                        + "update invoices set paid = true",
                    null,
                    "select data ->> 'number', key, entity_name, entity_id from outbox.events where name = "
                        + "'InvoicePaid'",
                    ["1|invoice-1|Invoice|1"]
                ),
                "SQLite: what became of the events with one value in their payload" => ExpectAsync(
                    sql,
                    ["OrderPlaced|ReserveStock|succeeded", "OrderPlaced|SendReceipt|dead"]
                ),
                _ => throw new InvalidOperationException($"The block '{title}' has no check."),
            }
        );
    }

    [Fact]
    public async Task Page_lists_every_view_column_function_and_parameter()
    {
        var sqlite = Own(await TestDatabase.CreateAsync(StoreKind.Sqlite));
        await Build().Services.MigrateOutboxAsync();
        await Own(new TestApp(sqlite)).Services.MigrateOutboxAsync();

        Assert.Equal(
            await Db.LinesAsync("select viewname from pg_views where schemaname = 'outbox' order by 1"),
            SqlPage.Views.Keys.Order(StringComparer.Ordinal)
        );
        foreach (var (view, columns) in SqlPage.Views)
        {
            Assert.Equal(
                columns,
                await Db.LinesAsync(
                    $"select attname, {Short("atttypid")} from pg_attribute where attrelid = "
                        + $"'outbox.{view}'::regclass order by attnum"
                )
            );
            Assert.Equal(
                columns.Select(column => column.Split('|')[0]),
                await sqlite.LinesAsync($"select name from pragma_table_info('outbox_{view}')")
            );
        }

        Assert.Equal(
            ["cancel", "cancel_event", "raise", "replay"],
            await Db.LinesAsync(
                "select proname from pg_proc where pronamespace = 'outbox'::regnamespace and proname !~ '^_' order by 1"
            )
        );
        Assert.Equal(
            SqlPage.RaiseParameters,
            await Db.LinesAsync(
                $"select name, {Short("type")} from pg_proc, unnest(proargnames, proargtypes::oid[]) p (name, "
                    + "type) where oid = 'outbox.raise'::regproc"
            )
        );
    }

    private static string Short(string type) =>
        $"replace(format_type({type}, null), 'timestamp with time zone', 'timestamptz')";

    /// <summary>Compares the leading columns, since those after them are times and ids.</summary>
    private async Task ExpectAsync(string sql, string[] expected, bool anyOrder = false)
    {
        var lines = (await _database.LinesAsync(sql)).Select(line =>
            string.Join('|', line.Split('|').Take(expected[0].Split('|').Length))
        );
        Assert.Equal(expected, anyOrder ? lines.Order(StringComparer.Ordinal) : lines);
    }

    private async Task ChangesAsync(string sql, string[] result, string check, string[] expected)
    {
        await (result is null ? Db.ExecuteAsync(sql) : ExpectAsync(sql, result));
        Assert.Equal(expected, await Db.LinesAsync(check));
    }

    private async Task HandlerLagAsync(string sql)
    {
        await Db.AdvanceClockAsync(TimeSpan.FromDays(3));

        await ExpectAsync(sql, ["Remind|1|0", "ReserveStock|0|1", "SendReceipt|0|3"]);
        Assert.Equal([2, null, null], (await Db.RowsAsync(sql)).Select(row => ((TimeSpan?)row[3])?.Days));
    }

    private async Task FanOutLagAsync(string sql)
    {
        await Db.AdvanceClockAsync(TimeSpan.FromDays(-2));
        await _app.PlaceAsync(3);

        var row = (await Db.RowsAsync(sql)).Single();
        Assert.Equal((3L, 2), (row[0], ((TimeSpan)row[1]).Days));
    }

    private async Task HistoryAsync(string sql)
    {
        await StartAsync(Incident.Handlers);
        await Db.ExecuteAsync(
            """
            select outbox.raise('OrderPlaced', '{"number": 1}', entity_name => 'Order', entity_id => '1');
            select outbox.raise('OrderPlaced', '{"number": 9}', entity_name => 'Order', entity_id => '9');
            select outbox.raise('OrderViewed', '{}', entity_name => 'Order', entity_id => '1');
            """
        );
        await Db.WaitForCountAsync(
            4,
            "outbox.requests r join outbox.events e on e.id = event_id where entity_name = 'Order' and finished_at is "
                + "not null"
        );

        await ExpectAsync(
            sql,
            ["OrderPlaced|ReserveStock|succeeded|0", "OrderPlaced|SendReceipt|dead|2", "OrderViewed|||"]
        );
    }

    private async Task SpreadAsync(string sql)
    {
        await Db.ExecuteAsync(
            "create or replace function outbox._now() returns timestamptz language sql as $$select timestamptz "
                + "'2100-01-01Z'$$"
        );

        await ChangesAsync(
            sql,
            ["3"],
            "select extract(milliseconds from run_at)::integer from outbox.requests where handler = 'SendReceipt' and "
                + "state = 'pending' order by id",
            ["0", "100", "200"]
        );
    }

    private async Task AuditAsync(string sql)
    {
        await _app.Admin.As("ann").PauseAsync("Remind");
        var id = await Db.LineAsync("select id from outbox.dead_requests where blocking");
        await Db.ExecuteAsync($"select outbox.replay({id})");

        await ExpectAsync(
            sql,
            [$"{await Db.LineAsync("select session_user")}|replay|request = {id}|1", "ann|pause|Remind|"]
        );
    }
}

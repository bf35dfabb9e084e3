using System.Collections.Concurrent;
using Npgsql;

namespace Outbox.Tests.Sql;

public sealed class FunctionTests() : StoreTest(StoreKind.PostgreSql)
{
    [Fact]
    public async Task Event_raised_from_sql_reaches_its_handler_with_every_option()
    {
        var seen = new ConcurrentQueue<(OrderPlaced Order, HandlerContext Context)>();
        await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("mail", (order, context) => seen.Enqueue((order, context)))
        );

        var id = Guid.Parse(
            await Db.LineAsync(
                """
                select outbox.raise('OrderPlaced', '{"NUMBER":  7, "note": "é"}', key => 'k', correlation_id => 'c', headers => '{"tenant": "a", "n": 1}',
                    priority => 3, entity_name => 'Order', entity_id => '7')
                """
            )
        );
        await Db.WaitUntilIdleAsync();

        var (order, context) = Assert.Single(seen);
        Assert.Equal((new OrderPlaced(7, "é"), id, 7), (order, context.EventId, id.Version));
        Assert.Equal(
            ("k", "c", "Order", "7", "a", "1"),
            (
                context.Key,
                context.CorrelationId,
                context.EntityName,
                context.EntityId,
                context.Headers["tenant"],
                context.Headers["n"]
            )
        );
        Assert.Equal(
            """{"NUMBER":  7, "note": "é"}|3""",
            await Db.LineAsync("select data, priority from outbox.events, outbox.requests")
        );
    }

    [Fact]
    public async Task Rollback_undoes_every_function()
    {
        await Incident.CauseAsync(Build(Incident.Handlers), Db);
        const string Everything =
            "select id::text, state from outbox.requests union all select id::text, "
            + "name from outbox.events union all select action, target from outbox.changes order by 1";
        var before = await Db.LinesAsync(Everything);

        var results = await Db.LinesAsync(
            """
            begin;
            select outbox.raise('OrderPlaced', '{}') is not null;
            select bool_and(outbox.replay(id)) from outbox.dead_requests where not blocking;
            select outbox.cancel(id) from outbox.dead_requests;
            select outbox.cancel_event(id) from outbox.events where name = 'OrderShipped';
            rollback
            """
        );

        Assert.Equal(["True", "True", "True", "True"], results);
        Assert.Equal(before, await Db.LinesAsync(Everything));
    }

    [Fact]
    public async Task Raise_refuses_bad_input_and_says_why()
    {
        await StartProducerAsync();
        (string Arguments, string State, string Message)[] cases =
        [
            ("null, '{}'", "22004", "needs a name and data"),
            ("'E', null", "22004", "needs a name and data"),
            ("'', '{}'", "22023", "name has 0 characters"),
            ("repeat('é', 513), '{}'", "22023", "name has 513 characters"),
            ("'E', '{'", "22P02", "json"),
            ("'E', to_json(repeat('x', 8388607))", "22023", "8388609 bytes"),
            ("'E', '{}', key => ''", "22023", "key has 0"),
            ("'E', '{}', correlation_id => repeat('x', 513)", "22023", "correlation_id has 513"),
            ("'E', '{}', entity_name => ''", "22023", "entity_name has 0"),
            ("'E', '{}', entity_id => repeat('x', 513)", "22023", "entity_id has 513"),
            ("'E', '{}', idempotency_key => ''", "22023", "idempotency_key has 0"),
            ("'E', '{}', idempotency_window => '0'", "22023", "idempotency_window"),
            ("'E', '{}', idempotency_window => null", "22023", "idempotency_window"),
            ("'E', '{}', headers => '[]'", "22023", "JSON object"),
            ("'E', '{}', headers => json_build_object('h', repeat('x', 65536))", "22023", "64 KiB"),
            (@"'E', '{}', headers => '{""h"": ""\ud800""}'", "22P02", "json"),
            ("'E', '{}', run_at => 'infinity'", "22023", "run_at"),
        ];

        foreach (var (arguments, state, message) in cases)
        {
            var error = await Assert.ThrowsAsync<PostgresException>(() =>
                Db.ExecuteAsync($"select outbox.raise({arguments})")
            );
            Assert.Equal((arguments, state), (arguments, error.SqlState));
            Assert.Contains(message, error.MessageText);
        }

        Assert.Equal(0, await Db.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Values_at_the_limits_are_fanned_out()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail", configure: options => options.Ordered = true));

        await Db.ExecuteAsync(
            """
            with wide as (select string_agg(chr(128512 + (random() * 60)::integer), '') as text from generate_series(1, 512))
            select outbox.raise('OrderPlaced', ('{"note":"' || repeat('x', 8388608 - 11) || '"}')::json, key => text, correlation_id => text, entity_id => text, idempotency_key => text),
                outbox.raise(text, '{}')
            from wide
            """
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            "succeeded|2",
            await Db.LineAsync("select state, (select count(*) from outbox.events) from outbox.requests")
        );
    }

    [Fact]
    public async Task Payload_that_cannot_be_read_makes_only_its_own_request_dead()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));

        await Db.ExecuteAsync(
            """
            select outbox.raise('OrderPlaced', data::json)
            from unnest(array['{"number": "x"}', 'null', '[]', '{"a":' || repeat('[', 64) || repeat(']', 64) || '}', '{"number": 1}']) data
            """
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["dead", "dead", "dead", "dead", "succeeded"],
            await Db.LinesAsync("select state from outbox.requests order by id")
        );
    }

    [Fact]
    public async Task Repeat_is_dropped_and_a_future_event_waits()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));

        await Db.ExecuteAsync(
            "select outbox.raise('OrderPlaced', '{}', idempotency_key => 'once', "
                + "run_at => now() + interval '1 day') from generate_series(1, 3)"
        );
        await Db.WaitForCountAsync(0, "outbox.events where processed_at is null");

        Assert.Equal(
            "pending|True|1",
            await Db.LineAsync(
                "select state, run_at > now(), (select count(*) from outbox.events) from outbox.requests"
            )
        );
    }

    [Theory]
    [InlineData("replay", "1, 2, 3, 4, 5")]
    [InlineData("cancel", "1, 3, 4, 5")]
    public async Task Key_goes_on_in_order_once_its_dead_request_is_dealt_with(string function, string expected)
    {
        var (handled, repaired) = (new ConcurrentQueue<int>(), new Signal());
        await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "ledger",
                    (order, _) =>
                        handled.Enqueue(
                            order.Number == 2 && !repaired.IsSet ? throw new PermanentException("No") : order.Number
                        ),
                    options => options.Ordered = true
                )
        );
        await Db.ExecuteAsync(
            "select outbox.raise('OrderPlaced', json_build_object('number', n), key => 'k') from generate_series(1, "
                + "5) n"
        );
        await Db.WaitForCountAsync(1, "outbox.dead_requests where blocking");
        repaired.Set();

        Assert.Equal("True", await Db.LineAsync($"select outbox.{function}(id) from outbox.dead_requests"));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(expected, string.Join(", ", handled));
    }

    [Fact]
    public async Task Functions_return_false_and_record_nothing_when_they_do_not_apply()
    {
        await Incident.CauseAsync(Build(Incident.Handlers), Db);

        Assert.Equal(
            "False",
            await Db.LineAsync("select bool_or(outbox.replay(id)) from outbox.requests where state <> 'dead'")
        );
        Assert.Equal(
            "False",
            await Db.LineAsync("select bool_or(outbox.cancel(id)) from outbox.requests where state = 'succeeded'")
        );
        Assert.Equal(
            "False|False|False|False|False|False",
            await Db.LineAsync(
                "select outbox.replay(-1), outbox.replay(null), outbox.cancel(9223372036854775807), "
                    + "outbox.cancel(null), outbox.cancel_event(gen_random_uuid()), outbox.cancel_event(null)"
            )
        );
        Assert.Equal(0, await Db.CountAsync("outbox.changes"));
    }

    [Fact]
    public async Task Event_canceled_before_fan_out_never_runs()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail"));

        await Db.ExecuteAsync(
            "begin; select outbox.raise('OrderPlaced', '{}'); select outbox.cancel_event(id) from outbox.events; commit"
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal("canceled", await Db.LineAsync("select state from outbox.requests"));
    }

    [Fact]
    public async Task Functions_work_in_a_custom_schema_whatever_the_search_path()
    {
        await StartAsync(outbox =>
            outbox
                .UsePostgreSql(options => options.Schema = "Shop-Events")
                .On<OrderPlaced>()
                .Do("mail", (_, _) => throw new PermanentException("No"))
        );

        await Db.ExecuteAsync("""set local search_path = ''; select "Shop-Events".raise('OrderPlaced', '{}')""");
        await Wait.UntilAsync(async () => await Db.CountAsync("\"Shop-Events\".dead_requests") == 1);

        Assert.Equal(
            "True",
            await Db.LineAsync("""select "Shop-Events".replay(id, '1 day') from "Shop-Events".dead_requests""")
        );
        Assert.Equal("True", await Db.LineAsync("""select "Shop-Events".cancel_event(id) from "Shop-Events".events"""));
        Assert.Equal(
            "canceled|False",
            await Db.LineAsync("""select state, "Shop-Events".cancel(id) from "Shop-Events".requests""")
        );
        Assert.Equal(0, await Db.CountAsync("pg_namespace where nspname = 'outbox'"));
    }
}

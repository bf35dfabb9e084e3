using System.Text;
using Outbox.Raising;
using Outbox.Relaying;
using Outbox.Storage;
using Outbox.Tests.Storage;

namespace Outbox.Tests.Administration;

public abstract class EraseTests(StoreKind kind) : StoreTest(kind)
{
    private const string Secret = "ann@example.org";

    private static readonly EventFilter Ann = new() { Key = "ann" };
    private static readonly EraseOptions Cancelling = new() { CancelUnfinished = true };

    public sealed class OnPostgreSql() : EraseTests(StoreKind.PostgreSql)
    {
        /// <summary>Such a note would turn hand-off off for good.</summary>
        [Fact]
        public async Task Cancelling_the_repeat_of_an_erased_event_leaves_no_note_behind()
        {
            var app = await StartProducerAsync();
            var repeat = new RaisedEvent(Guid.NewGuid(), "in", "{}"u8.ToArray());
            await Db.ExecuteAsync($"insert into outbox.erased_event values ('{repeat.Id}', now())");
            await DeliverAsync(app, repeat);
            Assert.True(await app.Admin.CancelEventAsync(repeat.Id));

            await (await StoreDriver.ForAsync(app)).FanOutAsync();

            Assert.Equal(0, await Db.CountAsync("outbox.canceled_event"));
        }
    }

    public sealed class OnSqlite() : EraseTests(StoreKind.Sqlite);

    [Fact]
    public async Task No_table_keeps_an_erased_value_and_other_events_keep_theirs()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("audit")
                .Do("mail", (order, _) => throw new PermanentException($"No {order.Note}."))
        );
        var id = await RaiseAsync(app, "ann", Secret);
        await RaiseAsync(app, "bob", "bob@example.org");
        await Db.WaitUntilIdleAsync();
        await app.Admin.ReplayAsync(
            new() { ErrorText = Secret, Since = DateTimeOffset.UnixEpoch },
            new() { PerSecond = 2.5 }
        );
        await app.Admin.ReplayAsync(new() { ErrorText = "bob@" });
        await Db.WaitUntilIdleAsync();
        var dead = (await app.Admin.SearchAsync(new() { Key = "ann", State = RequestState.Dead })).Requests.Single();
        await app.Admin.EditAndReplayAsync(dead.Id, $$"""{"Note":"edited {{Secret}}"}""");
        await Db.WaitUntilIdleAsync();
        await RaiseAsync(app, "ann", Secret, TimeSpan.FromDays(1));
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'pending'");
        await app.StopAsync();
        await RaiseAsync(app, "ann", Secret);
        var requests = Kind == StoreKind.Sqlite ? "outbox_request" : "outbox.request_queue";
        await Db.ExecuteAsync($"update {requests} set progress_message = '{Secret}' where id / 100000 <> 2");

        var result = await app.Admin.As("dpo").EraseAsync(Ann, Cancelling);

        Assert.Equal((3, 3), (result.Events, result.Unfinished));
        var stored = await DumpAsync();
        Assert.DoesNotContain(Secret, stored);
        Assert.Contains("No bob@example.org.", stored);
        Assert.Equal(
            [
                "events by key, cancelling the unfinished",
                $"request = {dead.Id}",
                "error = bob@",
                "error = (erased), since = 1970-01-01 00:00:00Z, at 2.5 a second",
            ],
            (await app.Admin.GetChangesAsync()).Select(change => change.Target)
        );
        Assert.Equal("dpo|3", await Db.LineAsync("select actor, requests from outbox.changes where action = 'erase'"));
        var erased = await app.Admin.GetEventAsync(id);
        Assert.Equal(
            ("null", "ann", 0, true),
            (erased.Data, erased.Key, erased.Headers.Count, erased.ErasedAt is not null)
        );
        Assert.Equal(["(erased)"], erased.Attempts.Select(attempt => attempt.Error).Distinct());
        Assert.Equal(3, await Db.CountAsync("outbox.events where erased_at is not null and processed_at is not null"));
        Assert.Equal(1, await Db.CountAsync("outbox.requests where state not in ('succeeded', 'canceled')"));
        Assert.Equal(0, (await app.Admin.EraseAsync(Ann)).Events);
    }

    [Theory]
    [InlineData("dead")]
    [InlineData("pending")]
    [InlineData("unprocessed")]
    public async Task Nothing_is_erased_while_one_event_is_unfinished(string state)
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("mail", (order, _) => FailIf(order.Note == "dead"))
        );
        await RaiseAsync(app, "ann", Secret);
        await Db.WaitUntilIdleAsync();
        await (state == "unprocessed" ? app.StopAsync() : Task.CompletedTask);
        await RaiseAsync(app, "ann", state, state == "pending" ? TimeSpan.FromDays(1) : null);
        await Db.WaitForCountAsync(state == "unprocessed" ? 0 : 1, $"outbox.requests where state = '{state}'");

        var counted = await app.Admin.EraseAsync(Ann, new() { DryRun = true, CancelUnfinished = true });
        var refusal = await Assert.ThrowsAsync<RepairRefusedException>(() => app.Admin.EraseAsync(Ann));

        Assert.Equal((2, 1), (counted.Events, counted.Unfinished));
        Assert.Contains("1 of 2", refusal.Message);
        Assert.Equal((0, 0), (await Db.CountAsync("outbox.changes"), await Db.CountAsync("outbox.erased_event")));
    }

    [Fact]
    public async Task Event_with_a_running_request_is_reported_and_left_for_the_next_erase()
    {
        var (started, finish) = (new Signal(), new Signal());
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "mail",
                    async (order, _, cancellationToken) =>
                    {
                        started.Set();
                        await finish.WaitAsync(cancellationToken);
                        throw new PermanentException(order.Note);
                    },
                    h => h.Ordered = true
                )
        );
        await RaiseAsync(app, "ann", Secret);
        await RaiseAsync(app, "ann", Secret);
        await started.WaitAsync();

        var refusal = await Assert.ThrowsAsync<RepairRefusedException>(() => app.Admin.EraseAsync(Ann, Cancelling));
        finish.Set();
        await Db.WaitUntilIdleAsync();

        Assert.StartsWith("Erased 1 of 2 events. The others have a running request", refusal.Message);
        Assert.Equal(1, (await app.Admin.EraseAsync(Ann, Cancelling)).Events);
        Assert.DoesNotContain(Secret, await DumpAsync());
    }

    [Fact]
    public async Task Cancelling_by_erasure_frees_the_key_for_other_tenants()
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("mail", (order, _) => FailIf(order.Number == 1), h => h.Ordered = true)
        );
        await app.PlaceAsync(602, order => new() { Key = "k", Tenant = order.Number <= 601 ? "gone" : "stays" });
        await Db.WaitForCountAsync(1, "outbox.dead_requests");

        Assert.Equal(601, (await app.Admin.EraseAsync(new() { Tenant = "gone" }, Cancelling)).Events);

        await Db.WaitUntilIdleAsync();
        Assert.Equal("stays", await Db.LineAsync("select tenant from outbox.requests where state = 'succeeded'"));
    }

    [Fact]
    public async Task Backfill_skips_an_erased_event()
    {
        var app = await StartAsync();
        await RaiseAsync(app, "ann", Secret);
        var kept = await RaiseAsync(app, "bob", "kept");
        await Db.WaitUntilIdleAsync();
        await app.Admin.EraseAsync(Ann);

        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("late"));
        await app.Admin.BackfillAsync("late");
        await Db.WaitForCountAsync(0, "outbox.backfill");

        Assert.Equal($"{kept}", await Db.LineAsync("select event_id from outbox.requests"));
    }

    [Fact]
    public async Task Redelivery_does_not_bring_an_event_back_even_after_retention_has_deleted_it()
    {
        var app = await StartProducerAsync();
        var driver = await StoreDriver.ForAsync(app);
        var delivered = new RaisedEvent(Guid.NewGuid(), "in", Encoding.UTF8.GetBytes($"\"{Secret}\"")) { Key = "ann" };
        await DeliverAsync(app, delivered);
        await driver.FanOutAsync();
        await app.Admin.EraseAsync(Ann);

        await DeliverAsync(app, delivered);
        await driver.FanOutAsync();
        Assert.Equal("null", await Db.LineAsync("select data from outbox.events"));

        await Db.AdvanceClockAsync(TimeSpan.FromDays(8));
        await driver.Store.Repairs.DeleteOldAsync(0, 100, TimeSpan.FromDays(7), null, default);
        await DeliverAsync(app, delivered, delivered with { Id = Guid.NewGuid(), Key = "bob" });
        await driver.FanOutAsync();
        Assert.Equal("bob", await Db.LineAsync("select key from outbox.events"));
    }

    [Fact]
    public async Task Unreadable_message_is_found_and_erased_by_what_the_message_says()
    {
        var app = await StartProducerAsync();
        var body = Encoding.UTF8.GetBytes($"<mail>{Secret}</mail>");
        IncomingMessage[] messages =
        [
            new("a", "1", [], body) { Key = "ann é" },
            new("a", "2", [new($"ce-{Attributes.Key}", "ann%20%C3%A9")], body),
            new("a", "3", [new($"cloudEvents_{Attributes.Tenant}", "acme")], body),
            new(
                "a",
                "4",
                [],
                Encoding.UTF8.GetBytes($$"""[{"{{Attributes.EntityName}}":"User","{{Attributes.EntityId}}":"7", oops""")
            ),
            new("a", "5", [new("ce_subject", "acme")], body) { Key = "bob" },
        ];
        await DeliverAsync(
            app,
            [
                .. messages.Select(m => new RaisedEvent(
                    Guid.NewGuid(),
                    UnreadableMessage.Name,
                    UnreadableMessage.Write("in", m, "No.")
                )),
            ]
        );

        Assert.Equal(4, (await app.Admin.SearchEventsAsync(new() { PayloadValue = Secret })).Events.Count);
        Assert.Equal(2, (await app.Admin.EraseAsync(new() { Key = "ann é" }, Cancelling)).Events);
        Assert.Equal(1, (await app.Admin.EraseAsync(new() { Tenant = "acme" }, Cancelling)).Events);
        Assert.Equal(1, (await app.Admin.EraseAsync(new() { EntityName = "User", EntityId = "7" }, Cancelling)).Events);
        Assert.Contains("bob", await Db.LineAsync("select data from outbox.events where erased_at is null"));
    }

    [Theory]
    [InlineData("""{"entityname":"User","entityid":7}""", 1)]
    [InlineData("""{"data":DEEP,"entityname":"User","entityid":"7"}""", 1)]
    [InlineData(""" [{"entityname":"User","entityid":"8"},{"entityname":"User","entityid":"7"}]""", 1)]
    [InlineData("""[{"entityname":"User","entityid":"8"},{"entityname":"Order","entityid":"7"}]""", 0)]
    [InlineData("""{"entityname":"User","data":{"entityid":"7"}}""", 0)]
    public async Task Unreadable_message_is_erased_only_if_one_event_in_it_matches(string body, int erased)
    {
        var app = await StartProducerAsync();
        var bytes = Encoding.UTF8.GetBytes(body.Replace("DEEP", new string('[', 100) + new string(']', 100)));
        var payload = UnreadableMessage.Write("in", new IncomingMessage("a", "1", [], bytes), "No.");
        await DeliverAsync(app, new RaisedEvent(Guid.NewGuid(), UnreadableMessage.Name, payload));

        var result = await app.Admin.EraseAsync(new() { EntityName = "User", EntityId = "7" }, Cancelling);

        Assert.Equal(erased, result.Events);
    }

    [Fact]
    public async Task Event_that_is_erased_before_fan_out_still_stops_a_retry_with_its_idempotency_key()
    {
        var app = await StartProducerAsync();
        var options = new RaiseOptions { Key = "ann", IdempotencyKey = "sign-up" };
        await app.RaiseAsync(new OrderPlaced(1, Secret), options);
        await app.Admin.EraseAsync(Ann, Cancelling);

        await app.RaiseAsync(new OrderPlaced(1, Secret), options);
        await (await StoreDriver.ForAsync(app)).FanOutAsync();

        Assert.Equal("null", await Db.LineAsync("select data from outbox.events"));
    }

    [Fact]
    public async Task Filter_that_names_nobody_is_refused()
    {
        var app = await StartProducerAsync();

        EventFilter[] filters =
        [
            new(),
            new() { EventName = "OrderPlaced" },
            new() { EntityName = "Ticket" },
            new() { EntityId = "1" },
            new() { Key = "ann", PayloadText = "x" },
        ];
        foreach (var filter in filters)
        {
            await Assert.ThrowsAsync<ArgumentException>(() => app.Admin.EraseAsync(filter, Cancelling));
        }
    }

    private static void FailIf(bool fails)
    {
        if (fails)
        {
            throw new PermanentException("No.");
        }
    }

    private static Task<Guid> RaiseAsync(TestApp app, string key, string note, TimeSpan? delay = null) =>
        app.RaiseAsync(
            new OrderPlaced(1, note),
            new()
            {
                Key = key,
                Delay = delay,
                Headers = new Dictionary<string, string> { ["to"] = note },
            }
        );

    /// <summary>Stores events under their own ids, as an inbox does.</summary>
    private static Task<int> DeliverAsync(TestApp app, params RaisedEvent[] events)
    {
        var db = app.NewContext();
        foreach (var @event in events)
        {
            RaisingStateManager.Of(db).Raise(@event);
        }

        return db.SaveChangesAsync();
    }

    /// <summary>Every row of every table of the outbox, so that a table which is added later is checked too.</summary>
    private async Task<string> DumpAsync()
    {
        var tables = await Db.LinesAsync(
            Kind == StoreKind.Sqlite
                ? "select name from sqlite_master where type = 'table' and name like 'outbox%'"
                : "select 'outbox.' || tablename from pg_tables where schemaname = 'outbox'"
        );
        return string.Join(
            '\n',
            await Db.LinesAsync(string.Join(';', tables.Select(table => $"select * from {table}")))
        );
    }
}

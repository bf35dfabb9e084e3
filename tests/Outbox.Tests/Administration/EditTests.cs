using System.Collections.Concurrent;
using System.Text;
using Outbox.Tests.Storage;

namespace Outbox.Tests.Administration;

public abstract class EditTests(StoreKind kind) : StoreTest(kind)
{
    private const string Good = """{"Number":1,"Note":"good"}""";

    private readonly ConcurrentQueue<string> _runs = new();

    [Fact]
    public async Task Only_the_edited_request_gets_the_edit_and_the_original_is_kept()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail", Run("mail")).Do("sms", Run("sms")));
        var id = await app.RaiseAsync(new OrderPlaced(1, "bad"));
        await Db.WaitUntilIdleAsync();
        var mail = await RequestAsync("mail");
        await app.StopAsync();
        _runs.Clear();

        // Both are ready when the next worker starts, so one claim takes them together.
        await app
            .Admin.As("ada")
            .EditAndReplayAsync(mail, "\uFEFF{\r\n  \"Number\": 1,\r\n  \"Note\": \"good\"\r\n}\r\n");
        await app.Admin.ReplayAsync(new());
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail", Run("mail")).Do("sms", Run("sms")));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["mail 1 good", "sms 1 bad"], _runs.Order());
        var found = await app.Admin.GetEventAsync(id);
        Assert.Equal("""{"Number":1,"Note":"bad"}""", found.Data);
        Assert.Equal([(mail, "ada", Good)], found.Edits.Select(edit => (edit.RequestId, edit.Actor, edit.Data)));
        Assert.Equal(
            $"ada|request = {mail}|1",
            await Db.LineAsync("select actor, target, requests from outbox.changes where action = 'edit and replay'")
        );
        Assert.Single((await app.Admin.SearchEventsAsync(new() { PayloadValue = "good" })).Events);
        Assert.Single((await app.Admin.SearchEventsAsync(new() { PayloadValue = "1" })).Events);
    }

    [Fact]
    public async Task Retries_and_replays_use_the_last_edit_and_a_backfill_uses_the_original()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "mail",
                    (order, _) =>
                    {
                        _runs.Enqueue(order.Note);
                        throw new IOException();
                    },
                    handler => handler.RetryAtOnce(maxErrors: 2)
                )
        );
        var id = await app.RaiseAsync(new OrderPlaced(1, "a"));
        await Db.WaitUntilIdleAsync();

        foreach (var note in new[] { "b", "c" })
        {
            await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), $$"""{"Note":"{{note}}"}""");
            await Db.WaitUntilIdleAsync();
        }

        await app.Admin.ReplayAsync(new());
        await Db.WaitUntilIdleAsync();
        Assert.Equal("""{"Note":"c"}""", await Db.LineAsync("select edited_data from outbox.dead_requests"));
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("late", (order, _) => _runs.Enqueue(order.Note)));
        await app.Admin.BackfillAsync("late");
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        Assert.Equal("aabbcccca", string.Concat(_runs));
        Assert.Equal(2, (await app.Admin.GetEventAsync(id)).Edits.Count);
    }

    [Fact]
    public async Task Edited_request_frees_the_key_that_it_blocked_in_order()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail", Run("mail"), h => h.Ordered = true));
        await app.RaiseAllAsync([new OrderPlaced(1, "bad"), new OrderPlaced(2, "good")], _ => new() { Key = "k" });
        await Db.WaitForCountAsync(1, "outbox.dead_requests");

        await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["mail 1 bad", "mail 1 good", "mail 2 good"], _runs);
    }

    [Fact]
    public async Task Edited_request_that_queues_for_its_key_gets_the_edit_when_the_key_is_passed_on()
    {
        var (started, finish) = (new Signal(), new Signal());
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "mail",
                    async (order, context, cancellationToken) =>
                    {
                        Run("mail")(order, context);
                        started.Set();
                        await finish.WaitAsync(cancellationToken);
                    },
                    h => (h.Ordered, h.SkipDead) = (true, true)
                )
        );
        await app.RaiseAllAsync([new OrderPlaced(1, "bad"), new OrderPlaced(2, "good")], _ => new() { Key = "k" });
        await started.WaitAsync();

        await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);
        await Db.WaitForCountAsync(0, "outbox.changed_key");
        finish.Set();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["mail 1 bad", "mail 2 good", "mail 1 good"], _runs);
    }

    [Fact]
    public async Task Batch_gets_the_edit_for_one_item_and_the_original_for_the_other()
    {
        var first = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail", Run("mail")));
        await first.RaiseAllAsync([new OrderPlaced(1, "bad"), new OrderPlaced(2, "bad")], _ =>
            new() { Tenant = "acme" }
        );
        await Db.WaitUntilIdleAsync();
        await first.StopAsync();
        await first.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);
        await first.Admin.ReplayAsync(new());
        _runs.Clear();

        await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .HandleBatch(
                    "mail",
                    (items, _) =>
                    {
                        _runs.Enqueue(
                            string.Join(", ", items.Select(item => $"{item.Event.Note} {item.Context.Tenant}"))
                        );
                        return Task.CompletedTask;
                    },
                    h => h.BatchSize = 2
                )
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["good acme, bad acme"], _runs);
    }

    [Fact]
    public async Task Bad_edit_names_its_cause_and_changes_nothing()
    {
        var app = await StartAsync(outbox =>
            outbox.Configure(o => o.MaxPayloadBytes = 2000).On<OrderPlaced>().Do("audit").Do("mail", Run("mail"))
        );
        await app.RaiseAsync(new OrderPlaced(1, "bad"));
        await Db.WaitUntilIdleAsync();
        var (mail, audit) = (await RequestAsync("mail"), await RequestAsync("audit"));

        (string Payload, string Cause)[] cases =
        [
            ("{\n\"Note\": \"good\",\n}", "not valid JSON on line 3"),
            ("{} {}", "not valid JSON"),
            ("{\"Number\": 1 2}", "not valid JSON"),
            ("{“Note”: 1}", "not valid JSON"),
            (" \n", "is empty"),
            ("null", "is a JSON object"),
            ("\"{}\"", "is a JSON object"),
            ("""{"Note":"a","Note":"b"}""", "Duplicate"),
            ("""{"\ud800":1,"b":2}""", "surrogate"),
            ("{\"Note\":\"\0\"}", "NUL"),
            ($"{{\"a\":{new string('[', 64)}{new string(']', 64)}}}", "depth of 64"),
            ($"{{\"Note\":\"{new string('x', 2000)}\"}}", "the limit is 2000"),
        ];
        foreach (var (payload, cause) in cases)
        {
            var error = await Assert.ThrowsAsync<ArgumentException>(() => app.Admin.EditAndReplayAsync(mail, payload));
            Assert.Contains(cause, error.Message);
        }

        var refusal = await Assert.ThrowsAsync<RepairRefusedException>(() => app.Admin.EditAndReplayAsync(audit, Good));
        Assert.Contains("is succeeded", refusal.Message);
        await Assert.ThrowsAsync<RepairRefusedException>(() => app.Admin.EditAndReplayAsync(7, Good));
        Assert.Equal(["audit|succeeded|0", "mail|dead|1"], (await Db.RequestsAsync()).Order());
        Assert.Equal((0, 0), (await Db.CountAsync("outbox.changes"), await Db.CountAsync("outbox.payload_edit")));
    }

    [Fact]
    public async Task Of_several_edits_at_once_only_one_is_made()
    {
        var app = await StartWithDeadAsync();
        var mail = await RequestAsync("mail");

        var errors = await Task.WhenAll(
            Enumerable.Range(0, 4).Select(_ => Record.ExceptionAsync(() => app.Admin.EditAndReplayAsync(mail, Good)))
        );

        Assert.Equal(3, errors.Count(error => error is RepairRefusedException));
        Assert.Equal((1, 1), (await Db.CountAsync("outbox.changes"), await Db.CountAsync("outbox.payload_edit")));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Edits_go_with_their_request(bool byRetention)
    {
        var app = await StartWithDeadAsync();
        await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);
        await app.Admin.CancelAsync(new() { HandlerName = "mail" });

        if (byRetention)
        {
            await Db.AdvanceClockAsync(TimeSpan.FromDays(8));
            var driver = await StoreDriver.ForAsync(app);
            await driver.Store.Repairs.DeleteOldAsync(0, 100, TimeSpan.FromDays(7), null, default);
        }
        else
        {
            await app.Admin.PurgeAsync(new() { HandlerName = "mail" });
        }

        Assert.Equal((0, 0), (await Db.CountAsync("outbox.events"), await Db.CountAsync("outbox.payload_edit")));
    }

    private Action<OrderPlaced, HandlerContext> Run(string handler) =>
        (order, _) =>
        {
            _runs.Enqueue($"{handler} {order.Number} {order.Note}");
            if (order.Note != "good")
            {
                throw new PermanentException("The note is bad.");
            }
        };

    private async Task<long> RequestAsync(string handler) =>
        (long)(await Db.RowsAsync($"select min(id) from outbox.requests where handler = '{handler}'"))[0][0];

    /// <summary>One dead request, and no worker.</summary>
    private async Task<TestApp> StartWithDeadAsync()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("mail", Run("mail")));
        await app.RaiseAsync(new OrderPlaced(1, "bad"));
        await Db.WaitUntilIdleAsync();
        await app.StopAsync();
        return app;
    }

    [Fact]
    public async Task Edit_is_not_undone_by_an_earlier_cancel_of_its_event()
    {
        var app = await StartWithDeadAsync();
        await app.Admin.CancelEventAsync(Guid.Parse(await Db.LineAsync("select id from outbox.events")));

        await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);
        await (await StoreDriver.ForAsync(app)).FanOutAsync();

        Assert.Equal("pending", await Db.LineAsync("select state from outbox.requests where handler = 'mail'"));
    }

    public sealed class OnPostgreSql() : EditTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Database_that_lacks_a_character_takes_it_in_an_edit_and_a_search()
        {
            var latin = Own(
                await TestDatabase.CreateAsync(Kind, options: "encoding 'LATIN1' locale 'C' template template0")
            );
            var app = await Own(new TestApp(latin, outbox => outbox.On<OrderPlaced>().Do("mail", Run("mail"))))
                .StartAsync();
            await app.RaiseAsync(new OrderPlaced(1, "bad"));
            await latin.WaitUntilIdleAsync();

            await app.Admin.As("東").EditAndReplayAsync(100001, """{"Number":1,"Note":"東京 é"}""");
            await latin.WaitUntilIdleAsync();

            Assert.Equal("mail 1 東京 é", _runs.Last());
            Assert.Single((await app.Admin.SearchEventsAsync(new() { PayloadValue = "東京 É" })).Events);
        }

        [Fact]
        public async Task Claim_of_the_first_release_gets_the_edit()
        {
            var app = await StartWithDeadAsync();
            await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);
            (await StoreDriver.ForAsync(app)).Beat(worker: 1);

            Assert.Equal(
                Good,
                await Db.LineAsync(
                    "select data from outbox._claim(1, 1, '{1}', '{1}', '{9}', 9, 9999, -2147483648, 0, false, null) "
                        + "where ids is not null"
                )
            );
        }
    }

    public sealed class OnSqlite() : EditTests(StoreKind.Sqlite)
    {
        [Fact]
        public async Task Claim_of_the_first_release_leaves_an_edited_request_to_a_newer_worker()
        {
            var app = await StartWithDeadAsync();
            await app.Admin.EditAndReplayAsync(await RequestAsync("mail"), Good);

            await Db.ExecuteAsync(
                "update outbox_gate set open_until = 1e15, probe_id = (select id from outbox_request); "
                    + "update outbox_request set state = 'running', worker_id = 1, lease = 1, "
                    + "progress = null, progress_message = null"
            );

            Assert.Matches(
                "^pending.*version 0.2",
                await Db.LineAsync("select state, progress_message from outbox.requests")
            );
            Assert.Equal(0, await Db.CountAsync("outbox_gate, outbox_clock where open_until > now or probe_id > 0"));
            await Db.AdvanceClockAsync(TimeSpan.FromMinutes(1));
            var driver = await StoreDriver.ForAsync(app);
            driver.Beat(worker: 1);
            await driver.FanOutAsync();
            Assert.Equal(Good, Encoding.UTF8.GetString(Assert.Single(await driver.ClaimAsync(1, 9)).Event.Data));
        }
    }
}

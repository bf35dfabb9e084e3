namespace Outbox.Tests.Administration;

public abstract class AdminTests(StoreKind kind) : StoreTest(kind)
{
    private static readonly RequestFilter Dead = new() { State = RequestState.Dead };

    private volatile bool _fixed;

    public sealed class OnPostgreSql() : AdminTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : AdminTests(StoreKind.Sqlite);

    [Fact]
    public async Task Stats_show_the_backlog_and_each_handlers_condition()
    {
        var (app, _) = await StartWithFailuresAsync();
        await app.Admin.PauseAsync("audit");
        await app.RaiseAllAsync<object>([new OrderPlaced(100), new OrderShipped(1), new OrderShipped(2)]);
        await Db.WaitForCountAsync(
            1,
            "outbox.requests where state in ('pending', 'running') and (select count(*) from outbox.requests) = 14"
        );
        await app.StopAsync();
        await app.PlaceAsync(2);
        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(5));

        var stats = await app.Admin.GetStatsAsync();

        Assert.Equal((2, 5), (stats.Unprocessed, stats.OldestUnprocessedAge.Value.Minutes));
        Assert.Equal(new Dictionary<string, long> { ["OrderShipped"] = 2 }, stats.Unsubscribed);
        Assert.Equal(
            [("audit", "OrderPlaced", 1, 0, true, true, 5, null), ("mail", "OrderPlaced", 0, 5, false, true, null, 5)],
            stats.Handlers.Select(h =>
                (
                    h.Name,
                    h.Events.Single(),
                    h.Pending,
                    h.Dead,
                    h.Paused,
                    h.Unserved,
                    h.OldestDueAge?.Minutes,
                    h.OldestDeadAge?.Minutes
                )
            )
        );
        Assert.Equal(
            ["audit|1|0|6|0|0", "mail|0|0|2|5|0"],
            await Db.LinesAsync(
                "select handler, pending, running, succeeded, dead, canceled from outbox.handler_stats order by 1"
            )
        );
        Assert.Equal(
            "audit",
            await Db.LineAsync("select handler from outbox.handler_stats where oldest_due_age is not null")
        );
    }

    [Fact]
    public async Task Search_filters_by_each_condition()
    {
        var (app, ids) = await StartWithFailuresAsync();
        var later = (await app.Admin.GetStatsAsync()).Now.AddMinutes(30);
        await Db.AdvanceClockAsync(TimeSpan.FromHours(1));
        var db = app.NewContext();
        db.Add(new Ticket().Raise(new OrderPlaced(100)));
        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();
        async Task<int> CountAsync(RequestFilter filter) => (await app.Admin.SearchAsync(filter)).Requests.Count;

        Assert.Equal(14, await CountAsync(new()));
        Assert.Equal(5, await CountAsync(Dead));
        Assert.Equal(2, await CountAsync(new() { State = RequestState.Succeeded, HandlerName = "mail" }));
        Assert.Equal(2, await CountAsync(new() { EventId = ids[0] }));
        Assert.Equal(0, await CountAsync(new() { EventName = "x' or '1'='1" }));
        Assert.Equal(
            2,
            await CountAsync(
                new()
                {
                    EventName = "OrderPlaced",
                    EntityName = "Ticket",
                    EntityId = "1",
                }
            )
        );
        Assert.Equal(6, await CountAsync(new() { CorrelationId = "c1" }));
        Assert.Equal(3, await CountAsync(new() { ErrorText = "100% BUSY" }));
        Assert.Equal(0, await CountAsync(new() { ErrorText = "1_0" }));
        Assert.Equal(2, await CountAsync(new() { ErrorType = "System.FormatException" }));
        Assert.Equal(
            (2, 12),
            (
                await CountAsync(new() { Since = later.ToOffset(TimeSpan.FromHours(2)) }),
                await CountAsync(new() { Until = later })
            )
        );
        Assert.Contains(
            "Did you mean 'mail'?",
            (await Assert.ThrowsAsync<ArgumentException>(() => CountAsync(new() { HandlerName = "mial" }))).Message
        );
    }

    [Fact]
    public async Task Pages_neither_skip_nor_repeat_while_requests_arrive()
    {
        var (app, _) = await StartWithFailuresAsync();
        var expected = await Db.LinesAsync("select id from outbox.requests order by id desc");
        var (seen, next) = (new List<string>(), (long?)null);

        do
        {
            var page = await app.Admin.SearchAsync(new(), limit: 4, next);
            seen.AddRange(page.Requests.Select(request => $"{request.Id}"));
            next = page.Next;
            await app.RaiseAsync(new OrderPlaced(100));
            await Db.WaitUntilIdleAsync();
        } while (next is not null);

        Assert.Equal(expected, seen);
    }

    [Fact]
    public async Task Dead_groups_event_details_and_progress_tell_what_is_failing()
    {
        var (app, ids) = await StartWithFailuresAsync();

        var groups = await app.Admin.GetDeadGroupsAsync();
        var details = await app.Admin.GetEventAsync(ids[0]);
        var progress = await app.Admin.GetCorrelationProgressAsync("c1");

        Assert.Equal(
            [("mail", "System.IO.IOException", 3), ("mail", "System.FormatException", 2)],
            groups.Select(group => (group.HandlerName, group.ErrorType, group.Count))
        );
        Assert.Contains("100% busy", groups[0].LastError);
        Assert.Equal(
            ("OrderPlaced", "{\"Number\":1,\"Note\":null}", "c1"),
            (details.Name, details.Data, details.CorrelationId)
        );
        Assert.Equal(
            [("audit", RequestState.Succeeded, 0), ("mail", RequestState.Dead, 2)],
            details.Requests.Select(r => (r.HandlerName, r.State, r.Errors)).Order()
        );
        Assert.Equal([1, 2], details.Attempts.Select(attempt => attempt.Attempt));
        Assert.Equal(
            (3, 3, 3, true),
            (
                progress.Events,
                progress.Requests[RequestState.Succeeded],
                progress.Requests[RequestState.Dead],
                progress.IsFinished
            )
        );
        Assert.Null(await app.Admin.GetEventAsync(Guid.NewGuid()));
        await Wait.UntilAsync(async () =>
            (await app.Admin.GetActivityAsync(TimeSpan.FromHours(1))).Sum(step => step.Failed) == 10
        );
        Assert.Equal(7, (await app.Admin.GetActivityAsync(TimeSpan.FromHours(1))).Sum(step => step.Succeeded));
    }

    [Fact]
    public async Task Filtered_replay_counts_first_then_replays_only_those_gently_and_is_recorded()
    {
        var (app, _) = await StartWithFailuresAsync();
        var (admin, busy) = (app.Admin.As("on-call"), new RequestFilter { HandlerName = "mail", ErrorText = "busy" });
        _fixed = true;

        Assert.Equal(3, await admin.ReplayAsync(busy, new BulkOptions { DryRun = true }));
        Assert.Equal(5, await Db.CountAsync("outbox.dead_requests"));
        Assert.Equal(3, await admin.ReplayAsync(busy, new BulkOptions { PerSecond = 1.0 / 3600 }));
        await Db.WaitForCountAsync(8, "outbox.requests where state = 'succeeded'");
        var waiting = (await admin.SearchAsync(new() { State = RequestState.Pending })).Requests;
        Assert.Equal(60, Math.Round((waiting[0].RunAt - waiting[1].RunAt).TotalMinutes));

        Assert.Equal(2, await admin.RunNowAsync(new()));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            (10, 2),
            (
                await Db.CountAsync("outbox.requests where state = 'succeeded' and errors = 0"),
                await Db.CountAsync("outbox.dead_requests")
            )
        );
        var changes = await admin.GetChangesAsync();
        Assert.Equal(
            [("on-call", "run now", 2), ("on-call", "replay", 3)],
            changes.Select(change => (change.Actor, change.Action, change.Requests))
        );
        Assert.StartsWith("handler = mail, error = busy", changes[1].Target);
    }

    [Fact]
    public async Task Bulk_replay_passes_each_request_once_even_if_it_dies_again()
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("h", (_, _) => throw new PermanentException("still broken"))
        );
        await app.PlaceAsync(1200);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(1200, await app.Admin.ReplayAsync(Dead));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(2400, await Db.CountAsync("outbox.attempts"));
    }

    [Fact]
    public async Task Cancel_and_purge_touch_only_what_they_may()
    {
        var (app, ids) = await StartWithFailuresAsync();
        await app.RaiseAsync(
            new OrderPlaced(100),
            new RaiseOptions { Delay = TimeSpan.FromDays(1), CorrelationId = "c1" }
        );
        await Db.WaitForCountAsync(14, "outbox.requests");

        await Assert.ThrowsAsync<ArgumentException>(() => app.Admin.PurgeAsync(new()));
        await Assert.ThrowsAsync<ArgumentException>(() => app.Admin.PurgeAsync(new() { State = RequestState.Pending }));
        await Assert.ThrowsAsync<ArgumentException>(() => app.Admin.PurgeAsync(Dead, new() { PerSecond = 1 }));
        Assert.Equal(1, await app.Admin.CancelAsync(new() { EventId = ids[1] }));
        Assert.Equal(6, await app.Admin.PurgeAsync(new() { CorrelationId = "c1" }));
        Assert.Equal(1, await app.Admin.PurgeAsync(Dead));

        Assert.Equal(
            ["canceled|1", "pending|2", "succeeded|4"],
            await Db.LinesAsync("select state, count(*) from outbox.requests group by state order by 1")
        );
        Assert.Equal((4, 2), (await Db.CountAsync("outbox.events"), await Db.CountAsync("outbox.attempts")));
    }

    [Fact]
    public async Task Pause_holds_a_handler_on_every_node_and_retire_ends_its_fan_out()
    {
        static void Subscribe(OutboxBuilder outbox) => outbox.On<OrderPlaced>().Do("held").Do("free");
        var (app, other) = (await StartAsync(Subscribe), await StartAsync(Subscribe));

        await other.Admin.PauseAsync("held");
        await app.PlaceAsync(5);
        await Db.WaitForCountAsync(5, "outbox.requests where state = 'succeeded'");
        await other.Admin.RetireAsync("held");
        await app.PlaceAsync(5);
        await Db.WaitForCountAsync(10, "outbox.requests where state = 'succeeded'");
        Assert.Equal(
            5,
            await Db.CountAsync("outbox.requests where handler = 'held' and state = 'pending' and errors = 0")
        );
        await other.Admin.ResumeAsync("held");
        await Db.WaitForCountAsync(15, "outbox.requests where state = 'succeeded'");
        await other.StopAsync();

        Assert.Equal(
            [(true, false, "free held"), (false, true, "free held")],
            (await app.Admin.GetWorkersAsync()).Select(w => (w.Alive, w.Stopped, string.Join(' ', w.Handlers)))
        );
        Assert.Equal(
            ["resume", "retire", "pause"],
            (await app.Admin.GetChangesAsync()).Select(change => change.Action)
        );
    }

    [Fact]
    public async Task Missing_schema_is_explained() =>
        Assert.Contains(
            "schema is missing",
            (await Assert.ThrowsAsync<OutboxException>(() => Build().Admin.GetStatsAsync())).Message
        );

    /// <summary>
    /// Six events. Their "audit" requests succeed, and "mail" dies of one error for 1, 3 and 5 and of another for 2 and
    /// 4.
    /// </summary>
    private async Task<(TestApp App, List<Guid> Ids)> StartWithFailuresAsync()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("audit")
                .Handle(
                    "mail",
                    (e, _, _) =>
                        _fixed || e.Number > 5
                            ? Task.CompletedTask
                            : throw (
                                e.Number % 2 == 1 ? new IOException("100% busy") : new FormatException("no address")
                            ),
                    h => h.RetryAtOnce(maxErrors: 2)
                )
        );
        var ids = await app.PlaceAsync(6, e => new RaiseOptions { CorrelationId = $"c{e.Number % 2}" });
        await Db.WaitUntilIdleAsync();
        return (app, ids);
    }
}

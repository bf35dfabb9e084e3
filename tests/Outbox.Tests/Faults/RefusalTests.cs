using System.Collections.Concurrent;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Tests.Faults;

/// <summary>The database turns down one row. Triggers stand in for whatever the reason is.</summary>
public abstract class RefusalTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : RefusalTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : RefusalTests(StoreKind.Sqlite);

    private string RequestTable => Kind == StoreKind.Sqlite ? "request" : "request_queue";

    [Fact]
    public async Task Event_that_cannot_be_fanned_out_holds_up_only_its_key_until_the_cause_is_gone()
    {
        var handled = new ConcurrentQueue<int>();
        var app = await StartAsync(
            outbox => outbox.On<OrderPlaced>().Do("h", (e, _) => handled.Enqueue(e.Number), h => h.Ordered = true),
            ShopShorthand.AddHealthChecks
        );
        await RefuseAsync(RequestTable, "new.priority = 13");

        var ids = await app.PlaceAsync(40, e => new RaiseOptions
        {
            Key = $"{e.Number % 10}",
            Priority = e.Number == 13 ? 13 : null,
        });
        await Db.WaitForCountAsync(37, "outbox.requests where state = 'succeeded'");

        Assert.Equal([13, 23, 33], Enumerable.Range(1, 40).Except(handled));
        Assert.Contains($"refuses to fan out the event {ids[12]}", await app.HealthDescriptionAsync());
        await AcceptAsync();
        await Db.WaitUntilIdleAsync();
        Assert.Equal([3, 13, 23, 33], handled.Where(number => number % 10 == 3));
        Assert.Single(app.Warnings());
        await app.WaitForHealthAsync(HealthStatus.Healthy);
    }

    [Fact]
    public async Task Refusal_that_no_waiting_event_causes_blames_none_of_them()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        await app.RaiseAsync(new OrderPlaced(1), new RaiseOptions { Delay = TimeSpan.FromHours(1) });
        await Db.WaitForCountAsync(1, "outbox.requests");
        await RefuseAsync(RequestTable, "old.state = 'scheduled'", "update");
        await Db.AdvanceClockAsync(TimeSpan.FromHours(2));
        await app.WaitForLogAsync("fan-out round failed");

        app.Scheduler.Pause();
        await app.PlaceAsync(3);
        var failed = app.Scheduler.Status.Error;
        app.Scheduler.Resume();
        for (var round = 0; round < 2; round++)
        {
            await Wait.UntilAsync(() => app.Scheduler.Status.Error is { } error && error != failed);
            failed = app.Scheduler.Status.Error;
        }

        await AcceptAsync();
        await Db.WaitUntilIdleAsync();
        Assert.DoesNotContain(app.Logs, line => line.Contains("refuses to fan out", StringComparison.Ordinal));
    }

    [Fact]
    public async Task Error_whose_text_is_refused_is_recorded_without_it()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("h", (e, _) => throw new PermanentException(e.Number == 2 ? "forbidden" : "fine"))
        );
        await RefuseAsync("attempt_log", "new.error like '%forbidden%'");

        await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(2, await Db.CountAsync("outbox.dead_requests where last_error like '%fine%'"));
        Assert.Equal(1, await Db.CountAsync("outbox.dead_requests where last_error like 'The database refused%'"));
    }

    [Fact]
    public async Task Outcome_that_is_refused_outright_waits_alone_and_its_handler_does_not_run_again()
    {
        var runs = 0;
        var app = await StartAsync(
            outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Do(
                        "h",
                        (e, _) =>
                        {
                            Interlocked.Increment(ref runs);
                            ArgumentOutOfRangeException.ThrowIfEqual(e.Number, 7);
                        },
                        h => h.MaxErrors = 1
                    ),
            ShopShorthand.AddHealthChecks
        );
        await RefuseAsync("attempt_log", "true");

        await app.PlaceAsync(50);
        await Db.WaitForCountAsync(49, "outbox.requests where state = 'succeeded'");
        await app.WaitForHealthAsync(HealthStatus.Degraded);

        Assert.Contains("refuses the outcome of request 700001", await app.HealthDescriptionAsync());
        await AcceptAsync();
        await Db.WaitForCountAsync(1, "outbox.dead_requests");
        await app.WaitForHealthAsync(HealthStatus.Healthy);
        Assert.Equal(50, runs);
    }

    private Task RefuseAsync(string table, string condition, string change = "insert") =>
        Db.ExecuteAsync(
            Kind == StoreKind.Sqlite
                ? $"create trigger refuse before {change} on outbox.{table} when {condition} begin select raise(abort, "
                    + "'refused'); end"
                : $"""
                create function refuse() returns trigger language plpgsql as $$ begin raise exception 'refused'; end $$;
                create trigger refuse before {change} on outbox.{table} for each row when ({condition}) execute function refuse()
                """
        );

    private Task AcceptAsync() =>
        Db.ExecuteAsync(
            Kind == StoreKind.Sqlite
                ? "drop trigger refuse"
                : "create or replace function refuse() returns trigger language plpgsql as $$ begin return new; end $$"
        );
}

using System.Collections.Concurrent;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Configuration;
using Outbox.Configuration;

namespace Outbox.Tests.FlowControl;

public abstract class TimeTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<string> _ticks = new();

    public sealed class OnPostgreSql() : TimeTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Cancelling_an_event_in_an_open_transaction_does_not_hold_up_its_running_request()
        {
            var release = new Signal();
            var app = await StartAsync(outbox =>
                outbox.On<OrderPlaced>().Handle("h", (_, _, token) => release.WaitAsync(token))
            );
            var id = await app.RaiseAsync(new OrderPlaced(1));
            await Db.WaitForCountAsync(1, "outbox.requests where state = 'running'");
            var db = app.NewContext();
            await using var transaction = await db.Database.BeginTransactionAsync();
            await db.Database.ExecuteSqlAsync($"select outbox.cancel_event({id})");

            release.Set();

            await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
        }
    }

    public sealed class OnSqlite() : TimeTests(StoreKind.Sqlite);

    [Fact]
    public async Task Delayed_event_waits_without_a_slot_or_an_error()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        await app.PlaceAsync(2, e => new RaiseOptions
        {
            Delay = e.Number == 1 ? TimeSpan.FromHours(3) : TimeSpan.FromMilliseconds(200),
        });
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded' and finished_at >= run_at");
        Assert.Equal(["pending", "succeeded"], await Db.LinesAsync("select state from outbox.requests order by id"));

        await Db.AdvanceClockAsync(TimeSpan.FromHours(3));

        await Db.WaitForCountAsync(2, "outbox.requests where state = 'succeeded' and errors = 0");
    }

    [Fact]
    public async Task Event_is_canceled_by_id_even_before_it_is_fanned_out()
    {
        var producer = await StartProducerAsync();
        var ids = await producer.PlaceAsync(2);

        Assert.True(await producer.Admin.CancelEventAsync(ids[0]));
        Assert.False(await producer.Admin.CancelEventAsync(Guid.NewGuid()));
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("a").Do("b"));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["canceled", "canceled", "succeeded", "succeeded"],
            await Db.LinesAsync("select state from outbox.requests order by id")
        );
    }

    [Fact]
    public async Task Repeated_idempotency_key_is_dropped_within_its_window_and_name()
    {
        var app = await StartAsync(outbox => outbox.Configure(o => o.IdempotencyWindow = TimeSpan.FromHours(2)));
        var once = new RaiseOptions { IdempotencyKey = new string('界', 512) };

        await app.PlaceAsync(2, _ => once);
        await app.RaiseAllAsync<object>([new OrderPlaced(3), new OrderShipped(4)], _ => once);
        await Db.WaitUntilIdleAsync();
        await Db.AdvanceClockAsync(TimeSpan.FromHours(2));
        await app.RaiseAsync(new OrderPlaced(5), once);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["1", "4", "5"], await Db.LinesAsync("select data ->> 'Number' from outbox.events order by 1"));
    }

    [Fact]
    public async Task Transactions_that_race_with_one_idempotency_key_all_commit()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));

        await Task.WhenAll(
            Enumerable
                .Range(1, 8)
                .Select(number =>
                    Task.Run(async () =>
                    {
                        var db = app.NewContext();
                        await using var transaction = await db.Database.BeginTransactionAsync();
                        db.Raise(new OrderPlaced(number), new RaiseOptions { IdempotencyKey = "same" });
                        await db.SaveChangesAsync();
                        db.Add(new Order { Number = number });
                        await db.SaveChangesAsync();
                        await transaction.CommitAsync();
                    })
                )
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            (8, 1, 1),
            (
                await Db.CountAsync("orders"),
                await Db.CountAsync("outbox.events"),
                await Db.CountAsync("outbox.requests")
            )
        );
    }

    /// <summary>London skips 01:30 in March and repeats it in October. Amsterdam does the same with 02:30.</summary>
    [Theory]
    [InlineData("Europe/London", "2031-03-29T00:00:00Z")]
    [InlineData("Europe/London", "2031-10-25T00:00:00Z")]
    [InlineData("Europe/Amsterdam", "2031-03-28T23:00:00Z")]
    [InlineData("Europe/Amsterdam", "2031-10-24T23:00:00Z")]
    public async Task Daily_schedules_on_two_nodes_fire_once_a_day_across_a_clock_change(string zone, string start)
    {
        void Declare(OutboxBuilder outbox) =>
            outbox
                .Schedule("early", "30 1 * * *", new OrderPlaced(1), s => s.TimeZone = zone)
                .Schedule("late", "0 30 2 * * *", new OrderPlaced(2), s => s.TimeZone = zone);
        var admin = (await StartProducerAsync()).Admin;
        await MoveToAsync(admin, DateTimeOffset.Parse(start, System.Globalization.CultureInfo.InvariantCulture));
        await StartAsync(Declare);
        await StartAsync(Declare);

        var end = (await admin.GetStatsAsync()).Now.AddHours(60);
        while ((await admin.GetSchedulesAsync()).Min(schedule => schedule.NextAt) is { } next && next < end)
        {
            await MoveToAsync(admin, next);
            await Wait.UntilAsync(async () =>
                (await admin.GetSchedulesAsync()).All(schedule => schedule.NextAt > next)
            );
        }

        var days = (
            await Db.LinesAsync(
                "select headers ->> 'schedule', substr(headers ->> 'scheduled-for', 1, 19) from outbox.events"
            )
        )
            .Select(line => line.Split('|'))
            .Select(tick =>
                (
                    tick[0],
                    TimeZoneInfo
                        .ConvertTimeBySystemTimeZoneId(
                            DateTimeOffset.Parse($"{tick[1]}Z", System.Globalization.CultureInfo.InvariantCulture),
                            zone
                        )
                        .Day
                )
            )
            .ToList();
        Assert.Equal((6, 6), (days.Count, days.Distinct().Count()));
    }

    [Fact]
    public async Task Ticks_missed_during_downtime_become_one_event_and_keep_the_rhythm()
    {
        var first = await StartAsync(Hourly);
        var due = (await first.Admin.GetSchedulesAsync())[0].NextAt.Value;
        await first.StopAsync();
        await Db.AdvanceClockAsync(TimeSpan.FromHours(5.5));

        var second = await StartAsync(Hourly);
        await Wait.UntilAsync(() => !_ticks.IsEmpty);

        Assert.Equal([$"{due.UtcDateTime:O}"], _ticks);
        Assert.Equal(due.AddHours(5), (await second.Admin.GetSchedulesAsync())[0].NextAt);
    }

    [Fact]
    public async Task Operator_can_disable_change_and_trigger_a_schedule_until_its_code_changes()
    {
        var app = await StartAsync(Hourly);
        await app.Admin.ChangeScheduleAsync("hourly", s => s.Enabled = false);
        await StartAsync(Hourly);
        Assert.Equal((false, null), (await app.Admin.GetSchedulesAsync()).Select(s => (s.Enabled, s.NextAt)).Single());

        var id = await app.Admin.TriggerScheduleAsync("hourly");
        await Db.WaitUntilIdleAsync();
        Assert.Equal($"{id}", await Db.LineAsync("select event_id from outbox.requests"));

        Assert.Contains(
            "not a cron expression",
            (
                await Assert.ThrowsAsync<ArgumentException>(() =>
                    app.Admin.ChangeScheduleAsync("hourly", s => s.Expression = "often")
                )
            ).Message
        );
        await app.Admin.ChangeScheduleAsync("hourly", s => (s.Expression, s.Enabled) = ("@every 100ms", true));
        await Wait.UntilAsync(() => _ticks.Count > 3);

        await StartAsync(Hourly, host =>
            host.Configuration.AddInMemoryCollection([new("Outbox:Schedules:hourly:Expression", "0 9 * * MON-FRI")])
        );
        Assert.Equal("0 9 * * MON-FRI", (await app.Admin.GetSchedulesAsync())[0].Expression);
    }

    [Theory]
    [InlineData("61 * * * *", "UTC", "not a cron expression")]
    [InlineData("* * *", "UTC", "not a cron expression")]
    [InlineData("", "UTC", "not a cron expression")]
    [InlineData("0 0 30 2 *", "UTC", "No date matches")]
    [InlineData("@every 5", "UTC", "not an interval")]
    [InlineData("@daily", "Mars/Olympus", "not a time zone")]
    public async Task Bad_schedule_stops_start_up(string expression, string zone, string message)
    {
        var app = Build(outbox => outbox.Schedule("nightly", expression, new OrderPlaced(1), s => s.TimeZone = zone));

        var error = await Assert.ThrowsAsync<OutboxException>(app.StartHostAsync);

        Assert.Contains("Schedule 'nightly'", error.Message);
        Assert.Contains(message, error.Message);
    }

    [Theory]
    [InlineData("@daily", 24 * 60)]
    [InlineData("@every_minute", 1)]
    [InlineData("@every 1h30m", 90)]
    [InlineData("0 12 * JAN fri", 36 * 60)]
    public void Expression_gives_the_next_tick(string expression, int minutes) =>
        Assert.Equal(
            DateTimeOffset.UnixEpoch.AddMinutes(minutes),
            new Timetable(expression, "UTC").Next(DateTimeOffset.UnixEpoch)
        );

    private void Hourly(OutboxBuilder outbox) =>
        outbox
            .Schedule("hourly", TimeSpan.FromHours(1), new OrderPlaced(1))
            .On<OrderPlaced>()
            .Do("h", (_, context) => _ticks.Enqueue(context.Headers["scheduled-for"]));

    private async Task MoveToAsync(IOutboxAdmin admin, DateTimeOffset time) =>
        await Db.AdvanceClockAsync(time - (await admin.GetStatsAsync()).Now);
}

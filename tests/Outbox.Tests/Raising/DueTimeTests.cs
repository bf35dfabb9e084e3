using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Raising;

public abstract class DueTimeTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : DueTimeTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : DueTimeTests(StoreKind.Sqlite);

    [Fact]
    public async Task Time_with_an_offset_is_due_at_that_instant()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        var now = DateTimeOffset.FromUnixTimeSeconds(DateTimeOffset.UtcNow.ToUnixTimeSeconds());

        // Read without their offsets, the first would be in the future and the second in the past.
        DateTimeOffset[] times =
        [
            now.AddHours(-1).ToOffset(TimeSpan.FromHours(2)),
            now.AddHours(1).ToOffset(TimeSpan.FromHours(-2)),
        ];
        await app.PlaceAsync(2, e => new RaiseOptions { At = times[e.Number - 1] });
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        Assert.Equal(times[0], await Db.TimeAsync("select run_at from outbox.requests where state = 'succeeded'"));
        Assert.Equal(times[1], await Db.TimeAsync("select run_at from outbox.requests where state = 'pending'"));
        await Db.AdvanceClockAsync(TimeSpan.FromHours(1));
        await Db.WaitUntilIdleAsync();
    }

    [Fact]
    public async Task Delay_is_counted_by_the_database_when_the_hosts_clock_is_fast()
    {
        var app = await StartAsync(
            outbox => outbox.On<OrderPlaced>().Do("h"),
            host => host.Services.AddSingleton<TimeProvider>(new FastClock())
        );

        await app.PlaceAsync(2, e => e.Number == 1 ? new RaiseOptions { Delay = TimeSpan.FromMinutes(5) } : null);
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        var wait =
            await Db.TimeAsync("select run_at from outbox.requests where state = 'pending'")
            - await Db.TimeAsync("select min(raised_at) from outbox.events");
        Assert.Equal(5, Math.Round(wait.TotalMinutes));
    }

    [Fact]
    public async Task Earliest_and_latest_times_do_not_stop_other_events()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));

        await app.RaiseAsync(new OrderPlaced(1), new RaiseOptions { At = DateTimeOffset.MaxValue });
        await app.RaiseAsync(new OrderPlaced(2), new RaiseOptions { At = DateTimeOffset.MinValue });
        await app.RaiseAsync(new OrderPlaced(3));
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'succeeded'");

        Assert.Equal(["h|pending|0", "h|succeeded|0", "h|succeeded|0"], await Db.RequestsAsync());
    }

    private sealed class FastClock : TimeProvider
    {
        public override DateTimeOffset GetUtcNow() => base.GetUtcNow().AddMinutes(10);
    }
}

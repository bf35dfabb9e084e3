using System.Globalization;
using Outbox.Chaos.Children;
using Outbox.Chaos.Puppets;

namespace Outbox.Tests.Processes;

/// <summary>
/// One host is 14 hours east with a clock ten minutes fast, and the other is 10 hours west with a true one.
/// </summary>
public abstract class ClockTests(StoreKind kind) : ProcessTest(kind)
{
    private const string East = "Pacific/Kiritimati";
    private const string West = "Pacific/Honolulu";

    private static readonly TimeSpan Skew = TimeSpan.FromMinutes(10);
    private static readonly TimeSpan Delay = TimeSpan.FromMinutes(5);

    public sealed class OnPostgreSql() : ClockTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : ClockTests(StoreKind.Sqlite);

    [Fact]
    public async Task Hosts_in_different_zones_with_different_clocks_agree_on_due_times()
    {
        var before = await NowAsync();
        var at = DateTimeOffset
            .FromUnixTimeSeconds((before + Delay).ToUnixTimeSeconds())
            .ToOffset(TimeSpan.FromHours(2));
        var hosts = await Task.WhenAll(SpawnAsync(Worker with { ClockSkew = Skew }, East), SpawnAsync(Worker, West));
        var (fast, slow) = (await ClockAsync(hosts[0]), await ClockAsync(hosts[1]));
        Assert.Equal((14, -10), (fast.Offset.TotalHours, slow.Offset.TotalHours));
        Assert.True(fast >= before + Skew);

        foreach (var host in hosts)
        {
            Assert.Equal(at, await RaiseAndReadDueTimeAsync(host, 1, $"at {at:O}"));
            Assert.InRange(
                await RaiseAndReadDueTimeAsync(host, 2, $"after {Delay}"),
                before + Delay,
                await NowAsync() + Delay
            );
        }

        // By its own clock, the fast host would find all four overdue. It runs a later event instead.
        await hosts[1].StopAsync();
        await Producer.RaiseAsync(new OrderPlaced(3));
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
        Assert.Equal(4, await Db.CountAsync("outbox.requests where state = 'pending'"));

        await Db.AdvanceClockAsync(Delay);
        await Db.WaitForCountAsync(5, "outbox.requests where state = 'succeeded' and errors = 0");
    }

    [Fact]
    public async Task Host_with_a_fast_clock_does_not_take_a_living_workers_request()
    {
        var holder = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites }, West);
        var fast = await SpawnAsync(Worker with { ClockSkew = Skew }, East);

        await OutlastAsync(leases: 2);
        holder.Send(Puppet.Succeed);
        await Db.WaitUntilIdleAsync();

        Assert.Equal((1, 0), (Starts(holder), Starts(fast)));
    }

    [Fact]
    public async Task Lease_of_a_host_with_a_fast_clock_ends_by_the_databases_clock()
    {
        var fast = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites, ClockSkew = Skew }, East);

        await fast.KillAsync();
        await SpawnAsync(Worker, West);
        await Db.WaitUntilIdleAsync();

        Assert.Equal("succeeded|0|0", await RequestAsync());
    }

    private static async Task<DateTimeOffset> ClockAsync(Child host) =>
        DateTimeOffset.Parse((await host.WaitForAsync("clock")).Split(' ')[1], CultureInfo.InvariantCulture);

    private async Task<DateTimeOffset> RaiseAndReadDueTimeAsync(Child host, int number, string when)
    {
        host.Send($"raise {number} {when}");
        var request =
            $"outbox.requests where event_id = '{(await host.WaitForAsync($"raised {number}")).Split(' ')[2]}'";
        await Db.WaitForCountAsync(1, request);
        return await Db.TimeAsync($"select run_at from {request}");
    }
}

namespace Outbox.Dashboard.Tests;

public sealed class TimelineTests() : DashboardTest(StoreKind.PostgreSql)
{
    /// <summary>A round of fan-out reads the clock first, and then also takes events that were raised since.</summary>
    [Fact]
    public async Task Event_is_shown_as_raised_first_even_if_its_round_of_fan_out_began_earlier()
    {
        await StartShopAsync();
        await Db.ExecuteAsync("update outbox.event_log set processed_at = raised_at - interval '1 millisecond'");

        var page = await Call(await ServeAsync()).ReadAsync($"/outbox/events/{Events[0]}");

        Assert.Matches("(?s)</strong> Raised .*</strong> Fanned out .*</strong> failed attempt 1 ", page);
    }
}

namespace Outbox.Dashboard.Tests;

public sealed class OverviewTests : DashboardTest
{
    [Fact]
    public async Task Overview_names_a_handler_that_is_failing_before_anything_is_dead()
    {
        var shop = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "mail",
                    (_, _) => throw new IOException("The mail server is busy."),
                    handler => handler.Backoff = Backoff.Fixed(TimeSpan.FromHours(1))
                )
        );
        var caller = Call(await ServeAsync());
        await shop.PlaceAsync(5);

        await Wait.UntilAsync(async () =>
            (await caller.ReadAsync("/outbox")).Contains("<strong>mail</strong> failed most of its attempts")
        );

        Assert.Contains(
            "IOException: The mail server is busy.",
            await caller.ReadAsync("/outbox/requests?state=pending&handler=mail")
        );
    }

    [Fact]
    public async Task Overview_says_when_no_worker_is_doing_the_work()
    {
        await StartShopAsync();
        await Shop.StopAsync();
        var id = await Shop.RaiseAsync(new OrderPlaced(7));
        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(10));
        var caller = Call(await ServeAsync());

        var page = await caller.ReadAsync("/outbox?period=1h");

        Assert.Matches(@"Fan-out</strong> is 1\dm[^<]* behind, with 1 event unprocessed", page);
        Assert.Contains("<strong>mail</strong> is not served by any live worker", page);
        Assert.Contains("not been fanned out", await caller.ReadAsync($"/outbox/events/{id}"));
        Assert.Contains(">stopped<", await caller.ReadAsync("/outbox/workers"));
    }
}

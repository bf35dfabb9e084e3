using System.Net;

namespace Outbox.Dashboard.Tests;

public sealed class InputTests : DashboardTest
{
    [Fact]
    public async Task Filter_or_rate_that_cannot_be_read_is_refused_and_changes_nothing()
    {
        await StartShopAsync();
        var caller = Call(await ServeAsync());
        var token = await caller.TokenAsync();

        foreach (
            var query in new[]
            {
                "requestId=x",
                "requestId=-1",
                "requestId=1&requestId=2",
                "eventId=7",
                "state=3",
                "state=dead,pending",
                "since=yesterday",
                "until=2030-13-01",
                "error=a%00",
                "handler=mial",
            }
        )
        {
            await caller.ReadAsync($"/outbox/requests?{query}", HttpStatusCode.BadRequest);
            Assert.Equal(
                (query, HttpStatusCode.BadRequest),
                (query, await caller.StatusAsync("POST", $"/outbox/replay?{query}", token))
            );
        }

        foreach (var rate in new[] { null, "", "0", "-1", "NaN", "Infinity", "1,5" })
        {
            Assert.Equal(
                (rate, HttpStatusCode.BadRequest),
                (rate, await caller.StatusAsync("POST", "/outbox/replay", token, rate))
            );
        }

        await caller.ReadAsync("/outbox/cancel", HttpStatusCode.BadRequest);
        await caller.ReadAsync("/outbox/replay?state=succeeded", HttpStatusCode.BadRequest);
        await caller.ReadAsync($"/outbox/events/{Guid.NewGuid()}", HttpStatusCode.NotFound);
        Assert.Equal(HttpStatusCode.BadRequest, await caller.StatusAsync("POST", "/outbox/cancel", token));
        Assert.Equal(HttpStatusCode.BadRequest, await caller.StatusAsync("POST", "/outbox/handlers/pause", token));
        Assert.Contains(
            "Did you mean 'mail'?",
            WebUtility.HtmlDecode(await caller.ReadAsync("/outbox/dead?handler=mial", HttpStatusCode.BadRequest))
        );
        Assert.Empty(await Shop.Admin.GetChangesAsync());
    }

    [Fact]
    public async Task Large_payloads_and_errors_are_cut_short_and_the_payload_can_be_downloaded()
    {
        var shop = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do(
                    "mail",
                    (_, _) => throw new IOException(new string('e', 100_000)),
                    handler => handler.RetryAtOnce(maxErrors: 60)
                )
        );
        var id = await shop.RaiseAsync(
            new OrderPlaced(1, new string('n', 300_000)),
            new RaiseOptions { Headers = new Dictionary<string, string> { ["long"] = new('h', 60_000) } }
        );
        await Db.WaitUntilIdleAsync();
        var caller = Call(await ServeAsync());

        foreach (var path in new[] { "", "dead", "requests", "replay" })
        {
            Assert.InRange((await caller.ReadAsync($"/outbox/{path}")).Length, 0, 20_000);
        }

        var page = await caller.ReadAsync($"/outbox/events/{id}");
        Assert.InRange(page.Length, 0, 200_000);
        Assert.Contains("Download it to see the rest.", page);
        Assert.Contains("Only the latest 50 failed attempts", page);
        using var download = await caller.SendAsync("GET", $"/outbox/events/{id}/data");
        Assert.Equal("attachment", download.Content.Headers.ContentDisposition.DispositionType);
        Assert.Equal(await Db.LineAsync("select data from outbox.events"), await download.Content.ReadAsStringAsync());
    }
}

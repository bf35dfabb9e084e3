using System.Text.RegularExpressions;
using Microsoft.Playwright;

namespace Outbox.Dashboard.Tests;

public abstract class RepairTests(Chromium chromium, StoreKind kind) : BrowserTest(chromium, kind)
{
    public sealed class OnPostgreSql(Chromium chromium) : RepairTests(chromium, StoreKind.PostgreSql);

    public sealed class OnSqlite(Chromium chromium) : RepairTests(chromium, StoreKind.Sqlite);

    [Fact]
    public async Task Operator_sees_what_fails_and_why_and_replays_only_what_was_counted_at_a_rate()
    {
        await StartShopAsync();
        await OpenAsync(await ServeWithPolicyAsync());
        var group = Article("mail: System.IO.IOException");
        await Expect(group).ToContainTextAsync("3 dead");
        await Expect(group).ToContainTextAsync("The mail server is busy.");

        await FollowAsync(Link(group, "Replay…"));
        await Expect(Title).ToHaveTextAsync("Replay 3 requests?");
        await Page.GetByLabel("Requests a second").FillAsync("0.001");
        await Expect(Page.Locator("output")).ToHaveTextAsync("Spread over about 50 minutes");
        Assert.Empty(await Shop.Admin.GetChangesAsync());

        // This one dies of the same error after the count was shown.
        await Shop.RaiseAsync(new OrderPlaced(7));
        await Db.WaitForCountAsync(6, "outbox.dead_requests");
        FixHandlers();
        await FollowAsync(Button("Replay 3 requests"));

        await Expect(Notice).ToHaveTextAsync("Replayed 3 requests.");
        await Db.WaitForCountAsync(2, "outbox.requests where handler = 'mail' and state = 'succeeded'");
        var waiting = (await Shop.Admin.SearchAsync(new() { State = RequestState.Pending })).Requests;
        Assert.Equal([Events[2], Events[1]], waiting.Select(request => request.EventId));
        Assert.Equal(1000, (waiting[0].RunAt - waiting[1].RunAt).TotalSeconds, tolerance: 1);
        Assert.Equal(3, await Db.CountAsync("outbox.dead_requests"));
        await FollowAsync(Link("Changes"));
        await Expect(Rows)
            .ToHaveTextAsync(
                new Regex(@"ada\s+replay\s.*handler = mail, error type = System.IO.IOException.*at 0.001 a second\s+3")
            );
    }

    [Fact]
    public async Task Waiting_request_can_be_run_now_or_canceled_from_its_event()
    {
        await StartShopAsync();
        FixHandlers();
        var id = await Shop.RaiseAsync(new OrderPlaced(7), new RaiseOptions { Delay = TimeSpan.FromDays(1) });
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'pending'");
        await OpenAsync(await ServeAsync(), $"/outbox/events/{id}");

        await FollowAsync(Link(Article("mail"), "Run now…"));
        await FollowAsync(Button("Run 1 request now"));
        await Expect(Notice).ToHaveTextAsync("Brought 1 request forward.");
        await FollowAsync(Link(Article("audit"), "Cancel…"));
        await FollowAsync(Button("Cancel 1 request"));

        await Expect(Article("audit")).ToContainTextAsync("canceled");
        await Db.WaitUntilIdleAsync();
        Assert.Equal(
            [("audit", RequestState.Canceled), ("mail", RequestState.Succeeded)],
            (await Shop.Admin.GetEventAsync(id))
                .Requests.Select(request => (request.HandlerName, request.State))
                .Order()
        );
    }

    [Fact]
    public async Task Search_pages_and_leads_to_an_events_timeline()
    {
        await StartShopAsync();
        await Shop.RaiseAllAsync(Enumerable.Repeat(new OrderPlaced(6), 20));
        await Db.WaitUntilIdleAsync();
        await OpenAsync(await ServeAsync(), "/outbox/requests");
        await Expect(Rows).ToHaveCountAsync(50);
        await FollowAsync(Link("Older"));
        await Expect(Rows).ToHaveCountAsync(2);

        await Page.GetByLabel("Error contains").FillAsync("NO @");
        await Page.GetByRole(AriaRole.Combobox).SelectOptionAsync("dead");
        await Page.GetByText("More filters").ClickAsync();
        await Page.GetByLabel("Correlation id").FillAsync("order-4");
        await Page.GetByLabel("Since (UTC)").FillAsync("2020-01-01T00:00");
        await FollowAsync(Button("Search"));
        await Expect(Rows).ToHaveCountAsync(1);
        await Expect(Page.GetByText("has 1 event and is finished")).ToBeVisibleAsync();
        await FollowAsync(Link(Rows, "OrderPlaced"));

        await Expect(Page.Locator(".timeline li")).ToHaveCountAsync(6);
        await Expect(Page.Locator(".timeline li"))
            .ToContainTextAsync([
                "Raised",
                "Fanned out to 2 handlers",
                "mail failed attempt 1",
                "mail failed attempt 2",
                "mail died",
            ]);
        await Expect(Article("audit")).ToContainTextAsync("succeeded");
        await Expect(Page.Locator("#payload")).ToContainTextAsync("\"Number\": 4");
    }
}

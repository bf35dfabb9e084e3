using System.Text.RegularExpressions;
using Microsoft.AspNetCore.Builder;
using Microsoft.Playwright;

namespace Outbox.Dashboard.Tests;

public sealed class OperationTests(Chromium chromium) : BrowserTest(chromium)
{
    [Fact]
    public async Task Handler_is_paused_and_resumed_under_a_path_base_and_a_route_group_without_script()
    {
        await StartShopAsync();
        var host = await ServeAsync(app =>
        {
            app.UsePathBase("/my shop").UseRouting();
            app.MapGroup("/{tenant}").MapOutboxDashboard();
        });
        await OpenAsync(host, "/my%20shop/acme/outbox", new() { JavaScriptEnabled = false });

        await FollowAsync(Button("Pause audit"));
        await Expect(Article("audit")).ToContainTextAsync("paused");
        Assert.StartsWith($"{host.Origin}/my%20shop/acme/outbox/?", Page.Url);
        Assert.True((await Shop.Admin.GetStatsAsync()).Handlers[0].Paused);
        await FollowAsync(Button("Resume audit"));

        await Expect(Notice).ToHaveTextAsync("Resumed the handler.");
        Assert.False((await Shop.Admin.GetStatsAsync()).Handlers[0].Paused);
        Assert.DoesNotMatch("(href|src|action)=\"(?!#|/my%20shop/acme/outbox/)", await Page.ContentAsync());
    }

    [Fact]
    public async Task Schedule_is_disabled_enabled_and_triggered()
    {
        await StartShopAsync();
        await OpenAsync(await ServeAsync(), "/outbox/schedules");

        await FollowAsync(Button("Disable yearly"));
        await Expect(Rows).ToContainTextAsync("disabled");
        await FollowAsync(Button("Enable yearly"));
        await Expect(Notice).ToHaveTextAsync("Enabled the schedule.");
        await FollowAsync(Button("Trigger yearly"));

        await Expect(Title).ToHaveTextAsync("OrderShipped");
        Assert.True(Assert.Single(await Shop.Admin.GetSchedulesAsync()).Enabled);
        Assert.Equal(1, await Db.CountAsync("outbox.events where name = 'OrderShipped'"));
    }

    [Fact]
    public async Task Overview_refreshes_its_charts_keeps_the_focus_and_says_when_it_is_out_of_date()
    {
        await StartShopAsync();
        await OpenAsync(await ServeAsync());
        await Button("Pause mail").FocusAsync();

        await Shop.RaiseAsync(new OrderPlaced(7));
        await Wait.UntilAsync(async () =>
            (await Shop.Admin.GetActivityAsync(TimeSpan.FromHours(1))).Sum(step => step.Succeeded + step.Failed)
            == 7 + 1 + 12
        );
        await PassTimeAsync();

        await Expect(Article("mail")).ToContainTextAsync("1 succeeded, 12 failed");
        await Expect(Article("mail").Locator("path.dead")).ToHaveAttributeAsync("d", new Regex("^M"));
        await Expect(Button("Pause mail")).ToBeFocusedAsync();

        await Page.Context.SetOfflineAsync(true);
        await PassTimeAsync();
        await Expect(Page.GetByRole(AriaRole.Alert)).ToContainTextAsync("out of date");
        await Page.Context.SetOfflineAsync(false);
        await PassTimeAsync();
        await Expect(Page.GetByRole(AriaRole.Alert)).ToBeHiddenAsync();
    }

    [Fact]
    public async Task Replay_takes_only_the_keyboard()
    {
        await StartShopAsync();
        FixHandlers();
        await OpenAsync(await ServeAsync(), "/outbox/dead");

        await PressAsync(Link("Skip to content"));
        await Expect(Page.GetByRole(AriaRole.Main)).ToBeFocusedAsync();
        await NavigateAsync(() => PressAsync(Link(Article("mail: System.FormatException"), "Replay…")));
        await Expect(Title).ToHaveTextAsync("Replay 2 requests?");
        await NavigateAsync(() => PressAsync(Button("Replay 2 requests")));

        await Expect(Notice).ToHaveTextAsync("Replayed 2 requests.");
        await Db.WaitForCountAsync(3, "outbox.requests where handler = 'mail' and state = 'succeeded'");
    }

    private async Task PressAsync(ILocator control)
    {
        for (var tabs = 0; !await control.EvaluateAsync<bool>("control => control === document.activeElement"); tabs++)
        {
            Assert.True(tabs < 40, $"Tab does not reach {control}.");
            await Page.Keyboard.PressAsync("Tab");
        }

        await Expect(control).ToHaveCSSAsync("outline-style", "solid");
        await Page.Keyboard.PressAsync("Enter");
    }
}

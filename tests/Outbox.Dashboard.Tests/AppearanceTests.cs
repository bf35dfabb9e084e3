using Microsoft.Playwright;

namespace Outbox.Dashboard.Tests;

public sealed class AppearanceTests(Chromium chromium) : BrowserTest(chromium)
{
    private const string Markup = "\"'></pre></title><b id=stored>&amp;</b><script>throw 1</script>";

    [Fact]
    public async Task Markup_in_an_error_payload_header_key_or_name_is_shown_as_text()
    {
        var id = await StoreEverywhereAsync(Markup);
        await OpenAsync(await ServeAsync(), $"/outbox/events/{id}");

        await Expect(Page.Locator("dt, dd").GetByText(Markup, new() { Exact = true })).ToHaveCountAsync(4);
        await Expect(Page.Locator("#payload")).ToContainTextAsync(Markup[1..]);
        await Expect(Page.Locator(".timeline summary")).ToContainTextAsync(Markup);
        foreach (
            var path in new[]
            {
                $"events/{id}",
                "",
                "dead",
                "requests",
                "replay",
                "events",
                $"edit?requestId={await Db.LineAsync("select id from outbox.dead_requests")}",
                $"erase?key={Uri.EscapeDataString(Markup)}",
                "changes",
                "sagas",
                $"saga?{SagaQuery(Markup)}",
                $"cancel-saga?{SagaQuery(Markup)}",
                $"dead?handler={Uri.EscapeDataString(Markup)}",
            }
        )
        {
            await Page.GotoAsync($"/outbox/{path}");
            await Expect(Page.Locator("main")).ToContainTextAsync(Markup);
            await Expect(Page.Locator("#stored, body script")).ToHaveCountAsync(0);
        }

        await Page.GotoAsync($"/outbox/requests?error={Uri.EscapeDataString(Markup)}");
        await Expect(Page.GetByLabel("Error contains")).ToHaveValueAsync(Markup);
        await Expect(Rows).ToHaveCountAsync(1);
    }

    [Fact]
    public async Task Every_page_fits_a_phone_and_a_laptop_even_with_long_words()
    {
        var id = await StoreEverywhereAsync(new string('W', 400));
        await OpenAsync(await ServeAsync());

        foreach (
            var path in new[]
            {
                $"events/{id}",
                "",
                "dead",
                "requests?correlationId=x",
                "requests",
                "replay",
                "events",
                $"edit?requestId={await Db.LineAsync("select id from outbox.dead_requests")}",
                $"erase?key={new string('W', 400)}",
                $"cancel-event?eventId={id}",
                "sagas",
                $"saga?{SagaQuery(new string('W', 400))}",
                $"cancel-saga?{SagaQuery(new string('W', 400))}",
                "workers",
                "schedules",
                "changes",
            }
        )
        {
            await Page.GotoAsync($"/outbox/{path}");
            foreach (var width in new[] { 360, 1024 })
            {
                await Page.SetViewportSizeAsync(width, 740);
                Assert.True(await FitsWidthAsync(), $"/{path} is wider than {width} pixels.");
            }
        }
    }

    [Fact]
    public async Task Colours_follow_the_systems_light_or_dark_setting()
    {
        await OpenAsync(await ServeAsync(), options: new() { ColorScheme = ColorScheme.Light });
        await Expect(Page.Locator("body")).ToHaveCSSAsync("background-color", "rgb(245, 246, 249)");

        await Page.EmulateMediaAsync(new() { ColorScheme = ColorScheme.Dark });

        await Expect(Page.Locator("body")).ToHaveCSSAsync("background-color", "rgb(14, 16, 22)");
    }

    private static string SagaQuery(string text) =>
        $"name=Delivery&id={Uri.EscapeDataString(text)}&tenant={Uri.EscapeDataString(text)}";

    private async Task<Guid> StoreEverywhereAsync(string text)
    {
        var handler = new string('H', 100);
        var shop = await StartAsync(outbox =>
            outbox
                .Schedule("daily", "@every 24h", new OrderShipped(0))
                .On<OrderPlaced>()
                .Do(handler, (_, _) => throw new PermanentException(text))
        );
        var id = await shop.RaiseAsync(
            new OrderPlaced(1, text),
            new RaiseOptions
            {
                Key = text,
                CorrelationId = text,
                Headers = new Dictionary<string, string> { [text] = text },
            }
        );
        await Db.WaitUntilIdleAsync();
        await ParcelDelivery.RunAsync(await StartAsync(ParcelDelivery.AddTo), text, new ParcelPacked(text));
        await shop.Admin.As(text).PauseAsync(handler);
        return id;
    }
}

using System.Net;
using Microsoft.Playwright;

namespace Outbox.Dashboard.Tests;

public abstract class SagaPageTests(Chromium chromium, StoreKind kind) : BrowserTest(chromium, kind)
{
    public sealed class OnPostgreSql(Chromium chromium) : SagaPageTests(chromium, StoreKind.PostgreSql);

    public sealed class OnSqlite(Chromium chromium) : SagaPageTests(chromium, StoreKind.Sqlite);

    [Fact]
    public async Task Operator_finds_a_saga_that_is_open_for_too_long_sees_why_and_cancels_it()
    {
        var app = await StartSagaAsync();
        await ParcelDelivery.RunAsync(
            app,
            null,
            new ParcelScanned("parcel"),
            new ParcelScanned("parcel", "Label torn")
        );
        await Db.AdvanceClockAsync(TimeSpan.FromHours(2));
        await ParcelDelivery.RunAsync(app, "acme", new ParcelPacked("young"));
        await OpenAsync(await ServeWithPolicyAsync());

        await FollowAsync(Link("Sagas"));
        await Expect(Rows).ToHaveCountAsync(2);
        await FollowAsync(Link("Open for over an hour"));
        await Expect(Rows).ToHaveCountAsync(1);
        await FollowAsync(Link("Delivery parcel"));

        await Expect(Page.Locator("#data")).ToContainTextAsync("\"Scans\": 1");
        await Expect(RowsOf("Steps")).ToContainTextAsync(["ParcelPacked", "ParcelScanned"]);
        await Expect(RowsOf("Timeouts")).ToContainTextAsync("DeliveryOverdue");
        await Expect(RowsOf("Events that have yet to run")).ToContainTextAsync("Label torn");

        await FollowAsync(Link("Cancel saga…"));
        await FollowAsync(Button("Cancel the saga"));
        await Expect(Notice).ToHaveTextAsync("Canceled the saga.");
        await Expect(RowsOf("Timeouts")).ToHaveCountAsync(0);
        Assert.Equal("ada|cancel saga", await Db.LineAsync("select actor, action from outbox.changes"));

        await ParcelDelivery.RunAsync(app, null, new ParcelDelivered("parcel"));
        await Page.ReloadAsync();
        await Expect(RowsOf("Steps").Last).ToContainTextAsync("ignored");
    }

    [Fact]
    public async Task Bad_addresses_say_what_is_wrong()
    {
        await StartSagaAsync();
        var caller = Call(await ServeAsync());

        Assert.Equal(HttpStatusCode.NotFound, await caller.StatusAsync("GET", "/outbox/saga?name=Delivery&id=none"));
        foreach (var path in new[] { "saga?name=Delivery", "sagas?state=dead", "sagas?olderThan=x", "sagas?name=x" })
        {
            Assert.Equal((path, HttpStatusCode.BadRequest), (path, await caller.StatusAsync("GET", $"/outbox/{path}")));
        }
    }

    private ILocator RowsOf(string section) =>
        Page.GetByRole(AriaRole.Region, new() { Name = section, Exact = true }).Locator("tbody tr");
}

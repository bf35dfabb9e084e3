using System.Collections.Concurrent;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Tests.Deploys;

public abstract class DeployTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : DeployTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : DeployTests(StoreKind.Sqlite);

    [Fact]
    public async Task Renamed_event_and_handler_finish_pending_work_without_a_second_fan_out()
    {
        var old = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("receipt"));
        await old.RaiseAsync(new OrderPlaced(1), new RaiseOptions { Delay = TimeSpan.FromHours(1) });
        await Db.WaitForCountAsync(1, "outbox.requests");
        await old.StopAsync();
        await old.RaiseAsync(new OrderPlaced(2));
        await Db.AdvanceClockAsync(TimeSpan.FromHours(2));
        var handled = new ConcurrentQueue<int>();

        var renamed = await StartAsync(outbox =>
            outbox.On<Purchased>().Do("confirm", (e, _) => handled.Enqueue(e.Number), h => h.FormerNames.Add("receipt"))
        );
        await renamed.RaiseAsync(new Purchased(3));
        await Db.WaitUntilIdleAsync();

        Assert.Equal([1, 2, 3], handled.Order());
        Assert.Equal(Enumerable.Repeat("confirm|succeeded|0", 3), await Db.RequestsAsync());
    }

    [Fact]
    public async Task Old_node_that_restarts_after_a_rename_shares_the_renamed_handlers_requests()
    {
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("receipt"));
        var renamed = await StartAsync(outbox =>
            outbox.On<Purchased>().Do("confirm", configure: h => h.FormerNames.Add("receipt"))
        );
        var old = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("receipt"));

        await old.RaiseAsync(new OrderPlaced(1));
        await renamed.RaiseAsync(new Purchased(2));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(Enumerable.Repeat("confirm|succeeded|0", 2), await Db.RequestsAsync());
    }

    [Fact]
    public async Task Requests_of_a_handler_that_only_an_absent_node_knows_wait_for_it()
    {
        static void NewVersion(OutboxBuilder outbox) =>
            outbox.On<OrderPlaced>().Do("h1").Do("h2", configure: h => h.MaxErrors = 1);
        await (await StartAsync(NewVersion)).StopAsync();
        var old = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h1"), ShopShorthand.AddHealthChecks);

        await old.PlaceAsync(1);
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
        Assert.Equal(["h1|succeeded|0", "h2|pending|0"], await Db.RequestsAsync());
        await old.WaitForHealthAsync(HealthStatus.Degraded);
        Assert.Contains("h2", (await old.CheckHealthAsync()).Entries["outbox"].Description);

        await StartAsync(NewVersion);
        await Db.WaitUntilIdleAsync();
        Assert.Equal(["h1|succeeded|0", "h2|succeeded|0"], await Db.RequestsAsync());
        await old.WaitForHealthAsync(HealthStatus.Healthy);
    }

    [Fact]
    public async Task Split_pools_each_run_only_their_own_handlers()
    {
        var handled = new ConcurrentQueue<string>();
        foreach (var pool in new[] { "mail", "stock" })
        {
            await StartAsync(outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Do(pool, (e, context) => handled.Enqueue($"{pool} ran {context.HandlerName} {e.Number}"))
            );
        }

        await (await StartProducerAsync()).PlaceAsync(2);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["mail ran mail 1", "mail ran mail 2", "stock ran stock 1", "stock ran stock 2"], handled.Order());
    }

    [Fact]
    public async Task Retired_handler_gets_no_new_requests_and_keeps_its_unfinished_ones()
    {
        await StartProducerAsync(outbox => outbox.On<OrderPlaced>().Do("kept").Do("legacy"));
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("kept"), ShopShorthand.AddHealthChecks);
        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        await StartProducerAsync(outbox => outbox.Retire("legacy"));
        await app.PlaceAsync(1);
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'succeeded'");

        Assert.Equal(["kept|succeeded|0", "legacy|pending|0", "kept|succeeded|0"], await Db.RequestsAsync());
        Assert.Equal(HealthStatus.Degraded, (await app.CheckHealthAsync()).Status);
    }

    [Fact]
    public async Task Handler_can_be_retired_for_one_event_only()
    {
        await StartProducerAsync(outbox => outbox.On<OrderPlaced>().Do("audit"));
        var app = await StartAsync(
            outbox => outbox.Retire("audit", nameof(OrderPlaced)).On<OrderShipped>().Do("audit"),
            ShopShorthand.AddHealthChecks
        );

        await app.RaiseAllAsync<object>([new OrderPlaced(1), new OrderShipped(1)]);
        await Db.WaitUntilIdleAsync();

        Assert.Equal("OrderShipped", await Db.LineAsync("select event_name from outbox.requests"));
        await app.WaitForHealthAsync(HealthStatus.Healthy);
    }

    [EventName("Purchased", FormerNames = [nameof(OrderPlaced)])]
    private sealed record Purchased(int Number);
}

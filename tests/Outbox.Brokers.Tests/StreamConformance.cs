using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Brokers.Tests;

/// <summary>
/// What the packages for NATS and Redis must do besides: keep an inbox's place, and cope with a slow link.
/// </summary>
public abstract class StreamConformance<TBroker>(TBroker broker) : TransportConformance<TBroker>(broker)
    where TBroker : StreamBroker
{
    [Theory]
    [InlineData(StoreKind.PostgreSql, false, false)]
    [InlineData(StoreKind.PostgreSql, true, false)]
    [InlineData(StoreKind.PostgreSql, false, true)]
    [InlineData(StoreKind.Sqlite, true, true)]
    public async Task Inbox_goes_on_from_its_place_when_the_broker_forgets_it(
        StoreKind store,
        bool losesStream,
        bool restarts
    )
    {
        Billing = Own(await TestDatabase.CreateAsync(store));
        var channel = await Broker.NewChannelAsync();
        await PublishAsync(channel, 0, 0);
        var billing = await StartFromNowAsync(channel);
        await PublishAsync(channel, 1, 2);
        await WaitForHandledAsync(2);

        await (restarts ? billing.StopAsync() : Task.CompletedTask);
        await (losesStream ? Broker.ReplaceChannelAsync(channel) : Broker.DeleteReaderAsync(channel, "billing"));
        await PublishAsync(channel, 3, 5);
        billing = restarts ? await StartFromNowAsync(channel) : billing;
        await WaitForLogAsync(billing, "has run before");
        await PublishAsync(channel, 6, 6);
        await WaitForLastAsync(6);

        Assert.Equal([1, 2, 3, 4, 5, 6], Numbers);
        await WaitForHealthAsync(billing, HealthStatus.Healthy);
    }

    [Fact]
    public async Task Inbox_that_has_read_nothing_yet_keeps_its_start()
    {
        var channel = await Broker.NewChannelAsync();
        await PublishAsync(channel, 0, 0);
        await (await StartFromNowAsync(channel)).StopAsync();

        await Broker.DeleteReaderAsync(channel, "billing");
        await PublishAsync(channel, 1, 1);
        await StartFromNowAsync(channel);
        await PublishAsync(channel, 2, 2);
        await WaitForLastAsync(2);

        Assert.Equal([1, 2], Numbers);
    }

    [Fact]
    public async Task New_reader_does_not_repeat_what_retention_has_removed()
    {
        var channel = await Broker.NewChannelAsync();
        var first = await StartBillingAsync(channel);
        await PublishAsync(channel, 1, 2);
        await WaitForHandledAsync(2);
        await first.StopAsync();

        await Billing.ExecuteAsync("truncate outbox.event_log, outbox.request_log");
        await Broker.DeleteReaderAsync(channel, "billing");
        await StartBillingAsync(channel);
        await PublishAsync(channel, 3, 3);
        await WaitForLastAsync(3);

        Assert.Equal([1, 2, 3], Numbers);
    }

    [Fact]
    public async Task Inbox_without_a_recorded_place_takes_that_of_its_reader()
    {
        var channel = await Broker.NewChannelAsync();
        await PublishAsync(channel, 0, 0);
        await (await StartFromNowAsync(channel)).StopAsync();
        await Billing.ExecuteAsync("delete from outbox.inbox_position");
        await (await StartFromNowAsync(channel)).StopAsync();

        await Broker.DeleteReaderAsync(channel, "billing");
        await PublishAsync(channel, 1, 1);
        await StartFromNowAsync(channel);
        await PublishAsync(channel, 2, 2);
        await WaitForLastAsync(2);

        Assert.Equal([1, 2], Numbers);
    }

    [Fact]
    public async Task Running_inbox_keeps_its_place_when_its_table_is_emptied()
    {
        var channel = await Broker.NewChannelAsync();
        await PublishAsync(channel, 0, 0);
        await StartFromNowAsync(channel);

        await Billing.ExecuteAsync("delete from outbox.inbox_position");
        await Broker.DeleteReaderAsync(channel, "billing");
        await PublishAsync(channel, 1, 2);
        await WaitForLastAsync(2);

        Assert.Equal([1, 2], Numbers);
        Assert.Equal(1, await Billing.CountAsync("outbox.inbox_position"));
    }

    [Fact]
    public async Task Batch_too_large_for_a_slow_link_to_the_broker_crosses_in_parts()
    {
        var channel = await Broker.NewChannelAsync();
        var link = Own(new TcpProxy(Broker.Port) { BytesPerSecond = 2_000_000 });
        AddClient = services => Broker.AddImpatientClient(services, link.Port);
        var shop = await StartShopAsync(channel, relay => relay.ConfirmTimeout = TimeSpan.FromSeconds(1));

        await shop.RaiseAllAsync(Enumerable.Range(1, 48).Select(number => new OrderPlaced(number, new('x', 64_000))));
        await Db.WaitUntilIdleAsync();
        await StartBillingAsync(channel);
        await WaitForHandledAsync(48);

        Assert.Equal(Enumerable.Range(1, 48), Numbers.Order());
        Assert.Equal(0, await Db.CountAsync("outbox.attempts"));
    }

    private Task<TestApp> StartFromNowAsync(string channel) =>
        StartBillingAsync(outbox => Broker.ReceiveFromNow(outbox, channel, "billing"));
}

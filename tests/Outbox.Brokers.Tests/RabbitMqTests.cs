using Microsoft.Extensions.Diagnostics.HealthChecks;
using RabbitMQ.Client;
using RabbitMQ.Client.Exceptions;

namespace Outbox.Brokers.Tests;

public sealed partial class RabbitMqTests(RabbitMqBroker broker) : TransportConformance<RabbitMqBroker>(broker)
{
    private readonly string _exchange = Tests.Broker.NewName();

    [Fact]
    public async Task Message_without_a_binding_fails_and_arrives_once_there_is_one()
    {
        var shop = await StartShopAsync(_exchange, relay =>
            (relay.Handler.MaxErrors, relay.Handler.Backoff) = (10_000, Backoff.Fixed(TimeSpan.FromMilliseconds(100)))
        );

        await shop.PlaceAsync(1);
        await Db.WaitForCountAsync(1, "outbox.requests where errors > 0 and last_error like '%No queue is bound%'");
        await StartBillingAsync(_exchange);

        await WaitForHandledAsync(1);
    }

    [Fact]
    public async Task Messages_without_a_binding_do_not_open_the_circuit_for_the_rest()
    {
        await StartBillingAsync(outbox =>
            outbox.ReceiveFromRabbitMq(_exchange, _exchange, inbox => inbox.BindingKeys = [nameof(OrderPlaced)])
        );
        var shop = await StartShopAsync(_exchange, relay =>
            (relay.Handler.MaxErrors, relay.Handler.CircuitBreaker) = (
                1,
                new() { Failures = 1, OpenFor = TimeSpan.FromDays(1) }
            )
        );

        await shop.RaiseAllAsync([new OrderShipped(1), new OrderShipped(2)]);
        await Db.WaitForCountAsync(2, "outbox.dead_requests");
        await shop.PlaceAsync(3);

        await WaitForHandledAsync(3);
    }

    [Fact]
    public async Task Message_is_persistent_and_has_the_event_id()
    {
        var exchange = await Broker.NewChannelAsync();
        var id = await (await StartShopAsync(exchange)).RaiseAsync(new OrderPlaced(1));
        await Db.WaitUntilIdleAsync();

        var message = await Broker.AskAsync(channel => channel.BasicGetAsync(exchange, autoAck: true));

        Assert.Equal(
            (true, $"{id}", "OrderPlaced"),
            (message.BasicProperties.Persistent, message.BasicProperties.MessageId, message.RoutingKey)
        );
    }

    [Fact]
    public async Task Name_or_headers_that_the_protocol_cannot_carry_go_dead_alone()
    {
        var shop = await StartShopAsync(await Broker.NewChannelAsync());

        await Db.ExecuteAsync("select outbox.raise(repeat('n', 256), '{}')");
        await shop.PlaceAsync(2, placed =>
            placed.Number == 1
                ? new RaiseOptions { Headers = new Dictionary<string, string> { ["X-Wide"] = new('é', 30_000) } }
                : null
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["dead", "dead", "succeeded"],
            await Db.LinesAsync("select state from outbox.requests order by id")
        );
    }

    [Fact]
    public async Task Message_over_the_clients_own_limit_is_dead_with_its_bytes_and_blocks_nothing()
    {
        var factory = Broker.Factory;
        factory.MaxInboundMessageBodySize = 200_000;
        await StartBillingAsync(outbox =>
            outbox
                .Configure(options => options.MaxPayloadBytes = 2000)
                .ReceiveFromRabbitMq(_exchange, _exchange, inbox => inbox.Client = _ => factory)
        );

        await Broker.PublishAsync(_exchange, Plain($"\"{new string('x', 499_998)}\""), Binary(1));
        await WaitForHandledAsync(1);

        Assert.Equal(
            "500000",
            await Billing.LineAsync("select length(decode(data->>'body', 'base64')) from outbox.dead_requests")
        );
        Assert.Equal(200_000u, factory.MaxInboundMessageBodySize);
    }

    [Fact]
    public async Task New_queue_has_a_delivery_limit_that_restarts_cannot_reach()
    {
        await StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(_exchange, _exchange));
        var arguments = new Dictionary<string, object>
        {
            ["x-queue-type"] = "quorum",
            ["x-single-active-consumer"] = true,
            ["x-delivery-limit"] = 20,
        };

        // The protocol tells a queue's settings only in refusing others.
        var refusal = await Assert.ThrowsAsync<OperationInterruptedException>(() =>
            Broker.AskAsync(channel =>
                channel.QueueDeclareAsync(_exchange, durable: true, exclusive: false, autoDelete: false, arguments)
            )
        );

        Assert.Matches($"x-delivery-limit.*{int.MaxValue}", refusal.Message);
    }

    [Fact]
    public async Task Deleted_queue_is_declared_again()
    {
        var billing = await StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(_exchange, _exchange));
        var shop = await StartShopAsync(_exchange, relay =>
            (relay.Handler.MaxErrors, relay.Handler.Backoff) = (10_000, Backoff.Fixed(TimeSpan.FromMilliseconds(100)))
        );

        await Broker.AskAsync(channel => channel.QueueDeleteAsync(_exchange));
        await shop.PlaceAsync(1);

        await WaitForHandledAsync(1);
        await WaitForHealthAsync(billing, HealthStatus.Healthy);
    }

    [Fact]
    public async Task Existing_queue_is_used_as_it_is()
    {
        var classic = await Broker.NewChannelAsync();
        await PublishAsync(classic, 1, 2);

        await StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(classic, classic));

        await WaitForHandledAsync(2);
    }

    [Fact]
    public async Task With_provisioning_off_the_start_lists_all_that_is_missing()
    {
        var message = await StartErrorAsync(outbox =>
            outbox
                .ReceiveFromRabbitMq(_exchange, "absent", inbox => inbox.Provision = false)
                .On<OrderPlaced>()
                .RelayToRabbitMq(_exchange, relay => relay.Provision = false)
        );

        Assert.Contains($"The exchange '{_exchange}' is missing", message);
        Assert.Contains("The queue 'absent' is missing", message);
    }
}

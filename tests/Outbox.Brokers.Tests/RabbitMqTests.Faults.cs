using System.Collections.Concurrent;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using RabbitMQ.Client;
using RabbitMQ.Client.Events;

namespace Outbox.Brokers.Tests;

// This part has what goes wrong in the broker under a running relay or inbox.
public sealed partial class RabbitMqTests
{
    private static readonly byte[] SoundDecimal = [.. "priceD"u8, 28];
    private static readonly byte[] UnparsableDecimal = [.. "priceD"u8, 30];

    [Fact]
    public async Task Full_queue_makes_its_own_events_back_off_and_no_others()
    {
        await StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(_exchange, _exchange));
        await Broker.AskAsync(async channel =>
        {
            var full = new Dictionary<string, object> { ["x-max-length"] = 0, ["x-overflow"] = "reject-publish" };
            var queue = await channel.QueueDeclareAsync($"{_exchange}-full", durable: true, false, false, full);
            await channel.QueueBindAsync(queue, _exchange, nameof(OrderShipped));
            return queue;
        });
        var aDay = Backoff.Fixed(TimeSpan.FromDays(1));
        var shop = await StartShopAsync(_exchange, relay => relay.Handler.Backoff = aDay);

        await shop.RaiseAsync(new OrderShipped(1));
        await Db.WaitForCountAsync(1, "outbox.requests where errors = 1 and last_error like '%reject-publish%'");
        await shop.PlaceAsync(3);
        await WaitForHandledAsync(3);

        Assert.Equal(1, await Db.CountAsync("outbox.attempts"));
        Assert.Equal(HealthStatus.Healthy, await HealthAsync(shop));
    }

    [Fact]
    public async Task Routing_key_that_permissions_deny_fails_alone()
    {
        await StartBillingAsync(RabbitMqBroker.GuardedExchange);
        var shop = await StartShopAsync(RabbitMqBroker.GuardedExchange, relay => relay.Handler.MaxErrors = 1);

        await shop.RaiseAllAsync<object>([new OrderPlaced(1), new OrderShipped(1), new OrderPlaced(2)]);
        await WaitForHandledAsync(2);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            "OrderShipped",
            await Db.LineAsync("select event_name from outbox.dead_requests where last_error like '%access to topic%'")
        );
        Assert.Equal(1, await Db.CountAsync("outbox.attempts"));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Deleted_exchange_is_bound_again_by_every_inbox_before_the_relay_goes_on(bool idleMeanwhile)
    {
        var stock = Own(await TestDatabase.CreateAsync(StoreKind.Sqlite));
        await StartServiceAsync(stock, outbox => Broker.Receive(outbox, _exchange, "stock"));
        await StartBillingAsync(_exchange);
        var shop = await StartShopAsync(_exchange, relay => relay.Handler.Backoff = Backoff.Fixed(TimeSpan.Zero));

        await DeleteExchangeAsync();
        await UntilAsync(async () => !idleMeanwhile || await HasExchangeAsync(), "an inbox to declare it");
        await shop.PlaceAsync(1);

        await WaitForHandledAsync(1);
        await stock.WaitForCountAsync(1, "outbox.events");
    }

    [Fact]
    public async Task Deleted_exchange_is_declared_by_an_inbox_that_may_and_reported_by_one_that_may_not()
    {
        var billing = await StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(_exchange, _exchange));
        var other = await Broker.NewChannelAsync();
        var stock = await StartServiceAsync(Db, outbox =>
            outbox.ReceiveFromRabbitMq(other, other, inbox => inbox.Provision = false)
        );

        await DeleteExchangeAsync();
        await DeleteExchangeAsync(other);

        await WaitForLogAsync(billing, $"The exchange {_exchange} was deleted");
        await WaitForProblemAsync(stock, $"The exchange '{other}' is missing");
        await UntilAsync(HasExchangeAsync, "the inbox to declare it");

        // The inbox binds after it declares. Until then, the broker returns the event and the relay sends it again.
        var shop = await StartShopAsync(_exchange, relay =>
        {
            relay.Handler.Backoff = Backoff.Fixed(TimeSpan.FromMilliseconds(100));
            relay.Handler.MaxErrors = 1000;
        });
        await shop.PlaceAsync(1);
        await WaitForHandledAsync(1);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Header_that_the_client_cannot_parse_is_reported_until_its_message_is_removed(bool quorum)
    {
        var exchange = quorum ? _exchange : await Broker.NewChannelAsync();
        Task<TestApp> ReceiveAsync() => StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(exchange, exchange));
        await (await ReceiveAsync()).StopAsync();
        await PublishAsync(exchange, 1, 2);
        var spoiling = Own(new TcpProxy(Broker.Factory.Port) { Replace = (SoundDecimal, UnparsableDecimal) });
        await Broker.AskAsync(
            async channel =>
            {
                var price = new BasicProperties { Headers = new Dictionary<string, object> { ["price"] = 1e-28m } };
                await channel.BasicPublishAsync(exchange, "foreign", mandatory: true, price, "{}"u8.ToArray());
                return true;
            },
            spoiling.Port
        );

        var billing = await ReceiveAsync();
        await WaitForProblemAsync(billing, $"The message at the head of the queue '{exchange}' blocks it");
        await WaitForLogAsync(billing, "To remove it");
        await UntilAsync(async () => await CountReadyAsync(exchange) == 1 && Handled.Count == 2, "it to be the head");

        // This stands for a client that can read the header.
        var mending = Own(new TcpProxy(Broker.Factory.Port) { Replace = (UnparsableDecimal, SoundDecimal) });
        await TakeAsync(exchange, prefetch: 1, count: 1, acknowledge: true, mending.Port);
        await PublishAsync(exchange, 3, 5);
        await WaitForLastAsync(5);

        Assert.Equal([1, 2, 3, 4, 5], Numbers);
        await WaitForHealthAsync(billing, HealthStatus.Healthy);
    }

    [Theory]
    [InlineData(12, 256, new[] { 12, 4 })]
    [InlineData(20, 2, new[] { 12, 4, 15, 3 })]
    public async Task Messages_that_lost_consumers_held_are_stored_in_their_first_order(
        int sent,
        int batchSize,
        int[] held
    )
    {
        await (await StartBillingAsync(outbox => outbox.ReceiveFromRabbitMq(_exchange, _exchange))).StopAsync();
        await PublishAsync(_exchange, 1, sent);
        foreach (var count in held)
        {
            await TakeAsync(_exchange, prefetch: count, count, acknowledge: false);
        }

        await StartBillingAsync(outbox =>
            outbox.ReceiveFromRabbitMq(_exchange, _exchange, inbox => inbox.BatchSize = batchSize)
        );
        await WaitForHandledAsync(sent);

        Assert.Equal(Enumerable.Range(1, sent), Numbers);
    }

    [Fact]
    public async Task Headers_that_are_tables_lists_or_bytes_arrive_as_text()
    {
        await StartBillingAsync(_exchange, inbox => inbox.PlainEventName = nameof(OrderPlaced));
        var headers = new Dictionary<string, object>
        {
            ["trail"] = new List<object>
            {
                new Dictionary<string, object> { ["queue"] = "orders", ["count"] = 2L },
            },
            ["token"] = new BinaryTableValue([0xFF, 0xFE]),
        };

        await Broker.AskAsync(async channel =>
        {
            var properties = new BasicProperties { Headers = headers };
            await channel.BasicPublishAsync(_exchange, "foreign", mandatory: true, properties, "{}"u8.ToArray());
            return true;
        });
        await WaitForHandledAsync(1);

        var received = Handled.Single().Context.Headers;
        Assert.Equal(("""[{"queue":"orders","count":"2"}]""", "//4="), (received["trail"], received["token"]));
    }

    private Task<uint> CountReadyAsync(string queue) => Broker.AskAsync(channel => channel.MessageCountAsync(queue));

    private async Task<bool> HasExchangeAsync() =>
        await Record.ExceptionAsync(() =>
            Broker.AskAsync(async channel =>
            {
                await channel.ExchangeDeclarePassiveAsync(_exchange);
                return true;
            })
        )
            is null;

    private Task<bool> DeleteExchangeAsync(string exchange = null) =>
        Broker.AskAsync(async channel =>
        {
            await channel.ExchangeDeleteAsync(exchange ?? _exchange);
            return true;
        });

    /// <summary>Consumes so many messages, and closes the connection.</summary>
    private Task<bool> TakeAsync(string queue, int prefetch, int count, bool acknowledge, int? port = null) =>
        Broker.AskAsync(
            async channel =>
            {
                var tags = new ConcurrentQueue<ulong>();
                var consumer = new AsyncEventingBasicConsumer(channel);
                consumer.ReceivedAsync += (_, delivery) =>
                {
                    tags.Enqueue(delivery.DeliveryTag);
                    return Task.CompletedTask;
                };
                await channel.BasicQosAsync(0, (ushort)prefetch, global: false);
                await channel.BasicConsumeAsync(queue, autoAck: false, consumer);
                await Wait.UntilAsync(() => tags.Count >= count);
                await (acknowledge ? channel.BasicAckAsync(tags.Last(), multiple: true) : ValueTask.CompletedTask);
                await channel.CloseAsync();
                return true;
            },
            port
        );
}

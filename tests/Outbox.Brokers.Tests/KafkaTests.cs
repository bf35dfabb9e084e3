using CloudNative.CloudEvents;
using CloudNative.CloudEvents.Kafka;
using CloudNative.CloudEvents.SystemTextJson;
using Confluent.Kafka;

namespace Outbox.Brokers.Tests;

public sealed partial class KafkaTests(KafkaBroker broker) : TransportConformance<KafkaBroker>(broker)
{
    [Fact]
    public async Task Key_chooses_the_partition_and_the_SDKs_own_binding_reads_the_record()
    {
        var topic = await Broker.NewChannelAsync();
        var ids = await (await StartShopAsync(topic)).PlaceAsync(60, placed => Key($"key-{placed.Number % 12}"));

        var records = await Broker.ReadAsync(topic, 60);

        Assert.Equal(12, records.DistinctBy(record => (record.Message.Key, record.Partition)).Count());
        Assert.True(records.DistinctBy(record => record.Partition).Count() > 1);
        Assert.Equal(
            ids.Order(),
            records.Select(record => Guid.Parse(record.Message.ToCloudEvent(new JsonEventFormatter()).Id)).Order()
        );
    }

    [Theory]
    [InlineData(ContentMode.Binary)]
    [InlineData(ContentMode.Structured)]
    public async Task Inbox_reads_what_the_SDKs_own_binding_writes(ContentMode mode)
    {
        var topic = await Broker.NewChannelAsync();
        var cloudEvent = new CloudEvent
        {
            Id = "1",
            Source = new Uri("urn:sdk"),
            Type = nameof(OrderPlaced),
            DataContentType = "application/json",
            Data = new OrderPlaced(1),
        };
        var record = cloudEvent.ToKafkaMessage(mode, new JsonEventFormatter());
        record.Key = "from-the-record";
        using var producer = new ProducerBuilder<string, byte[]>(Broker.Client(topic)).Build();
        await producer.ProduceAsync(topic, record);

        await StartBillingAsync(topic);
        await WaitForHandledAsync(1);

        Assert.Equal((1, "from-the-record"), (Handled.Single().Event.Number, Handled.Single().Context.Key));
    }

    [Fact]
    public async Task Record_batch_that_a_broker_refuses_does_not_kill_its_innocent_records()
    {
        var topic = await Broker.NewChannelAsync(killable: true);
        var shop = await StartShopAsync(topic, relay =>
            (relay.Handler.BatchSize, relay.Handler.BatchWait) = (20, TimeSpan.FromHours(1))
        );
        Broker.Mock.FailNextProduceRequests(ErrorCode.MsgSizeTooLarge);

        await shop.PlaceAsync(20, _ => Key("one"));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(20, await Db.CountAsync("outbox.requests where state = 'succeeded'"));
    }

    [Fact]
    public async Task Settings_that_would_skip_the_confirmation_are_overruled()
    {
        var topic = await Broker.NewChannelAsync(killable: true);
        var client = new ProducerConfig(Broker.Client(topic))
        {
            Acks = Acks.None,
            EnableDeliveryReports = false,
            EnableBackgroundPoll = false,
        };
        var shop = await StartServiceAsync(Db, outbox => outbox.On<OrderPlaced>().RelayToKafka(client, topic));
        Broker.Mock.FailNextProduceRequests(ErrorCode.TopicAuthorizationFailed);

        await shop.PlaceAsync(1);
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        Assert.Single(await Broker.ReadAsync(topic, 1));
        Assert.Equal((Acks.None, 0), (client.Acks, await Db.CountAsync("outbox.attempts")));
    }

    [Fact]
    public async Task Tombstone_is_an_event_with_a_name_of_its_own()
    {
        var topic = await Broker.NewChannelAsync();
        using var producer = new ProducerBuilder<string, byte[]>(Broker.Client(topic)).Build();
        await producer.ProduceAsync(topic, new Message<string, byte[]> { Key = "order-1", Value = null });

        await StartBillingAsync(topic);
        await Billing.WaitForCountAsync(1, "outbox.events");

        var stored = await Billing.LineAsync("select name, key, data from outbox.events");
        Assert.Equal($"{topic}.tombstone|order-1|{{}}", stored);
    }

    [Fact]
    public async Task Wrong_topic_or_client_setting_stops_the_start()
    {
        var client = Broker.Client("any");
        Assert.Contains(
            "'a topic' is invalid",
            await StartErrorAsync(outbox => outbox.ReceiveFromKafka(client, "a topic", "billing"))
        );

        client.Set("no.such.setting", "1");
        Assert.Contains(
            "no.such.setting",
            await StartErrorAsync(outbox => outbox.On<OrderPlaced>().RelayToKafka(client, "orders"))
        );
    }
}

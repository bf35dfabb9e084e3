using System.Collections.Concurrent;
using Confluent.Kafka;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Brokers.Tests;

// This part has an inbox with AutoOffsetReset.Latest.
public sealed partial class KafkaTests
{
    private readonly ConcurrentQueue<TopicPartition> _assigned = new();

    [Fact]
    public async Task Latest_inbox_that_has_read_nothing_stores_what_arrives_as_an_outage_ends()
    {
        var topic = await Broker.NewChannelAsync(killable: true);
        await PublishAsync(topic, 0, 0);
        var billing = await StartLatestAsync(Broker.Client(topic), topic, topic);
        await Wait.UntilAsync(() => !_assigned.IsEmpty);

        await Broker.KillAsync();
        try
        {
            await WaitForHealthAsync(billing, HealthStatus.Degraded);
        }
        finally
        {
            await Broker.StartAsync();
        }

        await PublishAsync(topic, 1, 1);
        await WaitForLastAsync(1);

        Assert.Equal([1], Numbers);
    }

    [Fact]
    public async Task Latest_inbox_goes_on_from_its_place_when_the_group_has_lost_its_offsets()
    {
        var topic = await Broker.NewChannelAsync(killable: true);
        await PublishAsync(topic, 0, 0);
        var first = await StartLatestAsync(Broker.Client(topic), topic, $"{topic}-old");
        await PublishAsync(topic, 1, 2);
        await WaitForLastAsync(2);
        await first.StopAsync();

        // The mock cannot forget offsets, so a new group stands for the old one.
        await Billing.ExecuteAsync("update outbox.inbox_position set inbox = replace(inbox, '-old', '-new')");
        await Billing.ExecuteAsync("truncate outbox.event_log, outbox.request_log");
        await PublishAsync(topic, 3, 4);
        await StartLatestAsync(Broker.Client(topic), topic, $"{topic}-new");
        await WaitForLastAsync(4);

        Assert.Equal([1, 2, 3, 4], Numbers);
    }

    [Fact]
    public async Task Latest_inbox_reads_all_of_a_topic_that_was_created_again()
    {
        var topic = await Broker.NewChannelAsync(killable: true);
        await PublishAsync(topic, -1, 0);
        await (await StartLatestAsync(Broker.Client(topic), topic, topic)).StopAsync();

        // The mock cannot delete a topic, so another cluster has the new one.
        var second = new KafkaBroker();
        Own(new Cleanup(second.DisposeAsync));
        second.Mock.CreateTopic(topic, partitions: 4);
        await second.PublishAsync(topic, Binary(1), Binary(2), Binary(3));
        await StartLatestAsync(second.Client(topic), topic, topic);
        await WaitForLastAsync(3);

        Assert.Equal([1, 2, 3], Numbers);
    }

    private Task<TestApp> StartLatestAsync(ClientConfig client, string topic, string group)
    {
        var config = new ConsumerConfig(client)
        {
            AutoOffsetReset = AutoOffsetReset.Latest,
            SessionTimeoutMs = 6000,
            HeartbeatIntervalMs = 500,
        };
        return StartBillingAsync(outbox =>
            outbox.ReceiveFromKafka(config, topic, group, inbox =>
                inbox.ConfigureConsumer = (_, builder) =>
                    builder.SetPartitionsAssignedHandler((_, partitions) => partitions.ForEach(_assigned.Enqueue))
            )
        );
    }
}

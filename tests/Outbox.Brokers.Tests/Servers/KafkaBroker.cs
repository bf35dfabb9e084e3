using System.Text;
using Confluent.Kafka;
using Confluent.Kafka.Admin;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Brokers.Tests;

/// <summary>
/// The mock cluster, or the one in <c>OUTBOX_TEST_KAFKA</c>. Tests that break the cluster always get the mock.
/// </summary>
public sealed class KafkaBroker : Broker
{
    private const int Partitions = 3;

    private readonly string _given = Environment.GetEnvironmentVariable("OUTBOX_TEST_KAFKA");
    private readonly List<string> _givenTopics = [];

    public override string Prefix => "ce_";

    public MockKafkaCluster Mock { get; } = new();

    public override async Task DisposeAsync()
    {
        Mock.Dispose();
        if (_givenTopics.Count > 0)
        {
            using var admin = new AdminClientBuilder(new AdminClientConfig { BootstrapServers = _given }).Build();
            await admin.DeleteTopicsAsync(_givenTopics);
        }
    }

    public override Task StartAsync() => Task.Run(Mock.Start);

    public override Task KillAsync() => Task.Run(Mock.Stop);

    public ClientConfig Client(string topic) =>
        new(
            new Dictionary<string, string>
            {
                ["bootstrap.servers"] = _givenTopics.Contains(topic) ? _given : Mock.Servers,
                ["reconnect.backoff.max.ms"] = "500",
                ["log_level"] = "3",
            }
        );

    public override async Task<string> NewChannelAsync(bool killable = false)
    {
        var topic = NewName();
        if (killable || string.IsNullOrEmpty(_given))
        {
            Mock.CreateTopic(topic, Partitions);
            return topic;
        }

        _givenTopics.Add(topic);
        using var admin = new AdminClientBuilder(Client(topic)).Build();
        await admin.CreateTopicsAsync([new TopicSpecification { Name = topic, NumPartitions = Partitions }]);
        return topic;
    }

    public override void AddClient(IServiceCollection services)
    {
        // The packages build their own clients from a config.
    }

    public override void Relay<TEvent>(
        EventBuilder<TEvent> events,
        string channel,
        Action<RelayOptions> configure = null
    ) => events.RelayToKafka(Client(channel), channel, configure);

    /// <summary>
    /// The mock makes every rebalance last a session timeout, so that is the shortest that a real broker allows.
    /// </summary>
    public override void Receive(
        OutboxBuilder outbox,
        string channel,
        string group,
        Action<InboxOptions> configure = null
    ) =>
        outbox.ReceiveFromKafka(
            new ConsumerConfig(Client(channel)) { SessionTimeoutMs = 6000, HeartbeatIntervalMs = 500 },
            channel,
            $"{channel}-{group}",
            configure
        );

    public override async Task PublishAsync(string channel, params IEnumerable<WireMessage> messages)
    {
        using var producer = new ProducerBuilder<Null, byte[]>(Client(channel)).Build();
        foreach (var message in messages)
        {
            var record = new Message<Null, byte[]> { Value = message.Body, Headers = [] };
            foreach (var (name, value) in message.Headers)
            {
                record.Headers.Add(name, message.Encoding.GetBytes(value));
            }

            await producer.ProduceAsync(new TopicPartition(channel, 0), record);
        }
    }

    public override async Task<WireMessage> ReadFirstAsync(string channel)
    {
        var message = (await ReadAsync(channel, 1))[0].Message;
        return new WireMessage(
            message.Headers.ToDictionary(
                header => header.Key,
                header => Encoding.UTF8.GetString(header.GetValueBytes())
            ),
            message.Value
        );
    }

    public Task<List<ConsumeResult<string, byte[]>>> ReadAsync(string topic, int count) =>
        Task.Run(() =>
        {
            using var consumer = new ConsumerBuilder<string, byte[]>(
                new ConsumerConfig(Client(topic)) { GroupId = NewName(), EnableAutoCommit = false }
            ).Build();
            consumer.Assign(
                Enumerable
                    .Range(0, Partitions)
                    .Select(partition => new TopicPartitionOffset(topic, partition, Offset.Beginning))
            );
            return Enumerable
                .Range(0, count)
                .Select(_ => consumer.Consume(Wait.Limit) ?? throw new TimeoutException("No record came."))
                .ToList();
        });
}

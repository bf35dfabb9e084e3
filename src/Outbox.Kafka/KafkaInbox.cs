using Confluent.Kafka;
using Outbox.Relaying;

namespace Outbox.Kafka;

/// <summary>
/// Consumes one topic in a group. An offset is stored only after the database's commit, and the client commits stored
/// offsets in the background.
/// </summary>
internal sealed class KafkaInbox(ClientConfig client, string topic, string group, KafkaInboxOptions options)
    : IInboxTransport
{
    public Binding Binding => KafkaClients.Binding;

    public IEnumerable<string?> Check() => [KafkaClients.CheckTopic(topic)];

    public async Task<IReceiver> OpenAsync(InboxContext inbox, CancellationToken cancellationToken)
    {
        var receiver = KafkaClients.Build(() => Build(inbox));
        var starting = receiver.StartAsync(cancellationToken);
        try
        {
            await starting.WaitAsync(cancellationToken);
            return receiver;
        }
        catch
        {
            // The client's calls cannot be cancelled, and it must outlive them.
            _ = starting.ContinueWith(_ => receiver.DisposeAsync().AsTask(), TaskScheduler.Default);
            throw;
        }
    }

    private KafkaReceiver Build(InboxContext inbox)
    {
        var config = new ConsumerConfig(KafkaClients.Copy(client))
        {
            GroupId = group,
            EnableAutoCommit = true,
            EnableAutoOffsetStore = false,
            EnablePartitionEof = false,
            ConsumeResultFields = "all",
        };
        var startsAtEnd = config.AutoOffsetReset == AutoOffsetReset.Latest;
        if (config.AutoOffsetReset != AutoOffsetReset.Error)
        {
            config.AutoOffsetReset = AutoOffsetReset.Earliest;
        }

        var builder = new InboxConsumerBuilder(config);
        options.ConfigureConsumer?.Invoke(inbox.Services, builder);
        KafkaClients.LogUnlessSet(inbox.Services, handler => builder.SetLogHandler(handler));
        var latest = startsAtEnd ? new LatestStart(topic, inbox.Positions, builder.Build) : null;
        return new KafkaReceiver(builder, topic, options.BatchSize, latest);
    }
}

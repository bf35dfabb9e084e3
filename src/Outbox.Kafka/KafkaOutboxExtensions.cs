using Confluent.Kafka;
using Outbox.Hosting;
using Outbox.Kafka;

namespace Outbox;

/// <summary>Connects an outbox to Kafka.</summary>
public static class KafkaOutboxExtensions
{
    /// <summary>
    /// Subscribes a handler, named <c>kafka-</c> and the topic's name, that produces each event as a CloudEvent,
    /// partitioned by its key.
    /// </summary>
    /// <typeparam name="TEvent">The event, or <see cref="RawEvent"/> for a pattern.</typeparam>
    /// <param name="events">The events to relay.</param>
    /// <param name="client">
    /// The servers, credentials and any producer settings. The relay always waits for all in-sync replicas.
    /// </param>
    /// <param name="topic">
    /// The topic. The relay waits until it exists, unless the cluster creates topics on first use.
    /// </param>
    /// <param name="configure">Changes the relay's options.</param>
    public static EventBuilder<TEvent> RelayToKafka<TEvent>(
        this EventBuilder<TEvent> events,
        ClientConfig client,
        string topic,
        Action<KafkaRelayOptions>? configure = null
    )
        where TEvent : notnull
    {
        ArgumentNullException.ThrowIfNull(events);
        ArgumentNullException.ThrowIfNull(client);
        ArgumentException.ThrowIfNullOrWhiteSpace(topic);
        return BrokerRegistration.AddRelay(
            events,
            $"kafka-{topic}",
            handler => new KafkaRelayOptions(handler),
            configure,
            options => new KafkaRelay(client, topic, options)
        );
    }

    /// <summary>
    /// Adds an inbox that stores a topic's messages as events. A new group starts at the beginning unless
    /// <c>AutoOffsetReset</c> is set.
    /// </summary>
    /// <param name="outbox">The outbox whose handlers get the events.</param>
    /// <param name="client">
    /// The servers, credentials and any consumer settings. The inbox always moves offsets itself.
    /// </param>
    /// <param name="topic">The topic. The inbox waits until it exists.</param>
    /// <param name="group">
    /// The consumer group: the same in every process of this service, and different in other services.
    /// </param>
    /// <param name="configure">Changes the inbox's options.</param>
    public static OutboxBuilder ReceiveFromKafka(
        this OutboxBuilder outbox,
        ClientConfig client,
        string topic,
        string group,
        Action<KafkaInboxOptions>? configure = null
    )
    {
        ArgumentNullException.ThrowIfNull(outbox);
        ArgumentNullException.ThrowIfNull(client);
        ArgumentException.ThrowIfNullOrWhiteSpace(topic);
        ArgumentException.ThrowIfNullOrWhiteSpace(group);
        return BrokerRegistration.AddInbox(
            outbox,
            $"kafka-{topic}-{group}",
            new KafkaInboxOptions(),
            configure,
            options => new KafkaInbox(client, topic, group, options)
        );
    }
}

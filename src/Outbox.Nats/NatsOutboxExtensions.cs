using Outbox.Hosting;
using Outbox.Nats;

namespace Outbox;

/// <summary>Connects an outbox to NATS JetStream, through the application's own client.</summary>
public static class NatsOutboxExtensions
{
    /// <summary>
    /// Subscribes a handler, named <c>nats-</c> and the stream's name, that publishes each event as a CloudEvent.
    /// </summary>
    /// <typeparam name="TEvent">The event, or <see cref="RawEvent"/> for a pattern.</typeparam>
    /// <param name="events">The events to relay.</param>
    /// <param name="stream">The stream that keeps them.</param>
    /// <param name="configure">Changes the relay's options.</param>
    public static EventBuilder<TEvent> RelayToNats<TEvent>(
        this EventBuilder<TEvent> events,
        string stream,
        Action<NatsRelayOptions>? configure = null
    )
        where TEvent : notnull
    {
        ArgumentNullException.ThrowIfNull(events);
        ArgumentException.ThrowIfNullOrWhiteSpace(stream);
        return BrokerRegistration.AddRelay(
            events,
            $"nats-{stream}",
            handler => new NatsRelayOptions(handler, stream),
            configure,
            options => new NatsRelay(stream, events.Event, options)
        );
    }

    /// <summary>Adds an inbox that stores a stream's messages as events, through a durable pull consumer.</summary>
    /// <param name="outbox">The outbox whose handlers get the events.</param>
    /// <param name="stream">The stream to read.</param>
    /// <param name="consumer">
    /// The consumer's name: the same in every process of this service, and different in other services.
    /// </param>
    /// <param name="configure">Changes the inbox's options.</param>
    public static OutboxBuilder ReceiveFromNats(
        this OutboxBuilder outbox,
        string stream,
        string consumer,
        Action<NatsInboxOptions>? configure = null
    )
    {
        ArgumentNullException.ThrowIfNull(outbox);
        ArgumentException.ThrowIfNullOrWhiteSpace(stream);
        ArgumentException.ThrowIfNullOrWhiteSpace(consumer);
        return BrokerRegistration.AddInbox(
            outbox,
            $"nats-{stream}-{consumer}",
            new NatsInboxOptions(),
            configure,
            options => new NatsInbox(stream, consumer, options)
        );
    }
}

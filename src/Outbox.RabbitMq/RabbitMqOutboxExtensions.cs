using Outbox.Hosting;
using Outbox.RabbitMq;

namespace Outbox;

/// <summary>Connects an outbox to RabbitMQ, through the application's own connection factory.</summary>
public static class RabbitMqOutboxExtensions
{
    /// <summary>
    /// Subscribes a handler, named <c>rabbitmq-</c> and the exchange's name, that publishes each event as a persistent
    /// CloudEvent. The routing key is the event's name. An event that no queue is bound for is an error, and is
    /// retried.
    /// </summary>
    /// <typeparam name="TEvent">The event, or <see cref="RawEvent"/> for a pattern.</typeparam>
    /// <param name="events">The events to relay.</param>
    /// <param name="exchange">The exchange.</param>
    /// <param name="configure">Changes the relay's options.</param>
    public static EventBuilder<TEvent> RelayToRabbitMq<TEvent>(
        this EventBuilder<TEvent> events,
        string exchange,
        Action<RabbitMqRelayOptions>? configure = null
    )
        where TEvent : notnull
    {
        ArgumentNullException.ThrowIfNull(events);
        ArgumentException.ThrowIfNullOrWhiteSpace(exchange);
        return BrokerRegistration.AddRelay(
            events,
            $"rabbitmq-{exchange}",
            handler => new RabbitMqRelayOptions(handler),
            configure,
            options => new RabbitMqRelay(exchange, options)
        );
    }

    /// <summary>Adds an inbox that stores a queue's messages as events.</summary>
    /// <param name="outbox">The outbox whose handlers get the events.</param>
    /// <param name="exchange">The exchange that the queue is bound to, or an empty string to bind it to none.</param>
    /// <param name="queue">
    /// The queue: the same in every process of this service, and different in other services.
    /// </param>
    /// <param name="configure">Changes the inbox's options.</param>
    public static OutboxBuilder ReceiveFromRabbitMq(
        this OutboxBuilder outbox,
        string exchange,
        string queue,
        Action<RabbitMqInboxOptions>? configure = null
    )
    {
        ArgumentNullException.ThrowIfNull(outbox);
        ArgumentNullException.ThrowIfNull(exchange);
        ArgumentException.ThrowIfNullOrWhiteSpace(queue);
        return BrokerRegistration.AddInbox(
            outbox,
            $"rabbitmq-{queue}",
            new RabbitMqInboxOptions(),
            configure,
            options => new RabbitMqInbox(exchange, queue, options)
        );
    }
}

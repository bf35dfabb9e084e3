using Outbox.Hosting;
using Outbox.Redis;

namespace Outbox;

/// <summary>Connects an outbox to Redis Streams, through the application's own client.</summary>
public static class RedisOutboxExtensions
{
    /// <summary>
    /// Subscribes a handler, named <c>redis-</c> and the stream's key, that appends each event as a CloudEvent.
    /// </summary>
    /// <typeparam name="TEvent">The event, or <see cref="RawEvent"/> for a pattern.</typeparam>
    /// <param name="events">The events to relay.</param>
    /// <param name="stream">The stream's key.</param>
    /// <param name="configure">Changes the relay's options.</param>
    public static EventBuilder<TEvent> RelayToRedis<TEvent>(
        this EventBuilder<TEvent> events,
        string stream,
        Action<RedisRelayOptions>? configure = null
    )
        where TEvent : notnull
    {
        ArgumentNullException.ThrowIfNull(events);
        ArgumentException.ThrowIfNullOrWhiteSpace(stream);
        return BrokerRegistration.AddRelay(
            events,
            $"redis-{stream}",
            handler => new RedisRelayOptions(handler),
            configure,
            options => new RedisRelay(stream, options)
        );
    }

    /// <summary>
    /// Adds an inbox that stores a stream's entries as events. It creates the stream and the group if they are missing.
    /// </summary>
    /// <param name="outbox">The outbox whose handlers get the events.</param>
    /// <param name="stream">The stream's key.</param>
    /// <param name="group">
    /// The consumer group: the same in every process of this service, and different in other services.
    /// </param>
    /// <param name="configure">Changes the inbox's options.</param>
    public static OutboxBuilder ReceiveFromRedis(
        this OutboxBuilder outbox,
        string stream,
        string group,
        Action<RedisInboxOptions>? configure = null
    )
    {
        ArgumentNullException.ThrowIfNull(outbox);
        ArgumentException.ThrowIfNullOrWhiteSpace(stream);
        ArgumentException.ThrowIfNullOrWhiteSpace(group);
        return BrokerRegistration.AddInbox(
            outbox,
            $"redis-{stream}-{group}",
            new RedisInboxOptions(),
            configure,
            options => new RedisInbox(stream, group, options)
        );
    }
}

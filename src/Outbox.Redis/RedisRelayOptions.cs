using StackExchange.Redis;

namespace Outbox;

/// <summary>Settings of a relay to Redis Streams.</summary>
public sealed class RedisRelayOptions : RelayOptions
{
    internal RedisRelayOptions(HandlerOptions handler)
        : base(handler) { }

    /// <summary>Finds the database. The default is that of the registered <c>IConnectionMultiplexer</c>.</summary>
    public Func<IServiceProvider, IDatabase>? Client { get; set; }

    /// <summary>
    /// About how many entries the stream keeps. Older ones are dropped, whether or not they were read. At least 1. By
    /// default it keeps all.
    /// </summary>
    public long? MaxLength { get; set; }

    /// <summary>
    /// The largest payload to send; a larger one goes dead. Keep it within the server's <c>proto-max-bulk-len</c>,
    /// beyond which Redis drops the connection as in an outage. At least 1. The default is the server's default, 512
    /// MiB.
    /// </summary>
    public int MaxPayloadBytes { get; set; } = 512 * 1024 * 1024;
}

using StackExchange.Redis;

namespace Outbox;

/// <summary>Settings of an inbox on Redis Streams.</summary>
public sealed class RedisInboxOptions : InboxOptions
{
    internal RedisInboxOptions() { }

    /// <summary>Finds the database. The default is that of the registered <c>IConnectionMultiplexer</c>.</summary>
    public Func<IServiceProvider, IDatabase>? Client { get; set; }

    /// <summary>
    /// Where the inbox starts in the stream when it first runs. After that it keeps its place, even if its group is
    /// deleted. The default is <see cref="StartFrom.Beginning"/>.
    /// </summary>
    public StartFrom StartFrom { get; set; } = StartFrom.Beginning;

    /// <summary>
    /// How long to wait after finding nothing new, since the client has no blocking reads.
    /// From 1 millisecond to 5 seconds. The default is 100 milliseconds.
    /// </summary>
    public TimeSpan PollInterval { get; set; } = TimeSpan.FromMilliseconds(100);
}

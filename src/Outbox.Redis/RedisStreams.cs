using Microsoft.Extensions.DependencyInjection;
using Outbox.Relaying;
using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>
/// What the relay and the inbox agree on. CloudEvents has no binding for Redis, so an entry has a field for each
/// attribute and one for the data.
/// </summary>
internal static class RedisStreams
{
    public const string DataField = "data";

    public static Binding Binding { get; } = new("ce_");

    /// <summary>Finds the database, and checks that the key can be a stream.</summary>
    public static async Task<IDatabase> ConnectAsync(
        Func<IServiceProvider, IDatabase>? client,
        IServiceProvider services,
        string stream,
        CancellationToken cancellationToken
    )
    {
        var database = client?.Invoke(services)
            ?? services.GetService<IConnectionMultiplexer>()?.GetDatabase()
            ?? throw new OutboxException(
                "No Redis client is registered. Register an IConnectionMultiplexer as a singleton, or set Client."
            );
        var type = await database.KeyTypeAsync(stream).WaitAsync(cancellationToken);
        return type is RedisType.None or RedisType.Stream
            ? database
            : throw new OutboxException($"The key '{stream}' holds a {type}, not a stream. Use another key.");
    }
}

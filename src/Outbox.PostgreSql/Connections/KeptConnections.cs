using Npgsql;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Keeps a borrowed connection open while rounds keep coming. Borrowing anew costs a context and a session reset,
/// and the pool hands out its connections in turn, so each round would also meet a backend whose caches have gone cold.
/// </summary>
internal sealed class KeptConnections
{
    /// <summary>A smaller pool needs every connection back for the application.</summary>
    private const int SmallestPool = 20;

    private const int MostKept = 3;

    private static readonly TimeSpan LongestUnused = TimeSpan.FromSeconds(2);

    /// <summary>The pool applies its own lifetime and clearing only to a connection that comes back.</summary>
    private static readonly TimeSpan Life = TimeSpan.FromSeconds(30);

    private readonly Lock _lock = new();
    private readonly List<IBorrowedConnection> _idle = [];
    private readonly Dictionary<IBorrowedConnection, TimeSpan> _lastUsed = [];
    private bool? _poolIsLarge;

    public IBorrowedConnection? Take()
    {
        lock (_lock)
        {
            var latest = _idle.LastOrDefault();
            _idle.Remove(latest!);
            return latest;
        }
    }

    /// <summary>
    /// Keeps the connection if its last use went well and its time is not up, and disposes it otherwise.
    /// </summary>
    public ValueTask ReturnAsync(IBorrowedConnection borrowed, bool wasKept, bool isSound)
    {
        _poolIsLarge ??=
            new NpgsqlConnectionStringBuilder(borrowed.Connection.ConnectionString)
                is { Pooling: true, MaxPoolSize: >= SmallestPool };
        lock (_lock)
        {
            if (
                isSound
                && !wasKept
                && _poolIsLarge.Value
                && _lastUsed.Count < MostKept
                && _lastUsed.TryAdd(borrowed, Uptime.Now)
            )
            {
                _ = ExpireAsync(borrowed);
            }

            if (isSound && _lastUsed.ContainsKey(borrowed))
            {
                _lastUsed[borrowed] = Uptime.Now;
                _idle.Add(borrowed);
                return default;
            }

            _lastUsed.Remove(borrowed);
        }

        return borrowed.DisposeAsync();
    }

    private bool IsInUse(IBorrowedConnection borrowed)
    {
        lock (_lock)
        {
            return _lastUsed.TryGetValue(borrowed, out var used) && Uptime.Now - used < LongestUnused / 2;
        }
    }

    private async Task ExpireAsync(IBorrowedConnection borrowed)
    {
        var end = Uptime.Now + Life;
        do
        {
            await Task.Delay(LongestUnused / 2).ConfigureAwait(false);
        } while (Uptime.Now < end && IsInUse(borrowed));

        lock (_lock)
        {
            _lastUsed.Remove(borrowed);
            if (!_idle.Remove(borrowed))
            {
                return;
            }
        }

        await borrowed.DisposeAsync();
    }
}

using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Keeps a borrowed connection open for two seconds, for the rounds that follow. Borrowing anew costs a context and a session reset,
/// and the pool hands out its connections in turn, so each round would also meet a backend whose caches have gone cold.
/// </summary>
internal sealed class WarmConnections
{
    /// <summary>A smaller pool needs every connection back for the application.</summary>
    private const int SmallestPool = 20;

    private const int MostKept = 3;

    private static readonly TimeSpan Life = TimeSpan.FromSeconds(2);

    private readonly Lock _gate = new();
    private readonly List<IBorrowedConnection> _idle = [];
    private readonly HashSet<IBorrowedConnection> _kept = [];
    private bool? _poolIsLarge;

    public IBorrowedConnection? Take()
    {
        lock (_gate)
        {
            var latest = _idle.LastOrDefault();
            _idle.Remove(latest!);
            return latest;
        }
    }

    /// <summary>Keeps the connection if its last use went well and its time is not up, and disposes it otherwise.</summary>
    public ValueTask ReturnAsync(IBorrowedConnection borrowed, bool wasWarm, bool isSound)
    {
        _poolIsLarge ??= new NpgsqlConnectionStringBuilder(borrowed.Connection.ConnectionString) is { Pooling: true, MaxPoolSize: >= SmallestPool };
        lock (_gate)
        {
            if (isSound && !wasWarm && _poolIsLarge.Value && _kept.Count < MostKept && _kept.Add(borrowed))
            {
                _ = ExpireAsync(borrowed);
            }

            if (isSound && _kept.Contains(borrowed))
            {
                _idle.Add(borrowed);
                return default;
            }

            _kept.Remove(borrowed);
        }

        return borrowed.DisposeAsync();
    }

    private async Task ExpireAsync(IBorrowedConnection borrowed)
    {
        await Task.Delay(Life).ConfigureAwait(false);
        lock (_gate)
        {
            _kept.Remove(borrowed);
            if (!_idle.Remove(borrowed))
            {
                return;
            }
        }

        await borrowed.DisposeAsync();
    }
}

using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// The store shares the application's connection pool, so handlers that hold all of it would stop fan-out, claims and
/// completions, and the abort that frees an overrunning handler's connection. A round that the pool keeps waiting uses
/// a connection outside it.
/// </summary>
internal sealed class PoolBypass
{
    private static readonly TimeSpan PoolWait = TimeSpan.FromSeconds(1);
    private static readonly TimeSpan PoolWaitWhileExhausted = TimeSpan.FromMilliseconds(50);

    private volatile bool _exhausted;

    /// <summary>
    /// Opens <paramref name="borrowed"/> and returns null, or gives up on it and returns an open connection for the
    /// caller to dispose.
    /// </summary>
    public async Task<NpgsqlConnection?> OpenOrBypassAsync(
        IBorrowedConnection borrowed,
        CancellationToken cancellationToken
    )
    {
        using var giveUp = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        var opening = borrowed.OpenAsync(giveUp.Token);
        await opening
            .WaitAsync(_exhausted ? PoolWaitWhileExhausted : PoolWait, CancellationToken.None)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

        // The wait for the pool goes on meanwhile: if the server is only slow, that one started first and still wins.
        var spare = opening.IsCompleted
            ? null
            : await TryOpenSpareAsync((NpgsqlConnection)borrowed.Connection, cancellationToken);
        if (spare is null)
        {
            await opening;
            _exhausted = false;
            return null;
        }

        _exhausted = !opening.IsCompleted;
        await giveUp.CancelAsync();
        await opening.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (!opening.IsCompletedSuccessfully)
        {
            return spare;
        }

        await spare.DisposeAsync();
        return null;
    }

    private static async Task<NpgsqlConnection?> TryOpenSpareAsync(
        NpgsqlConnection pooled,
        CancellationToken cancellationToken
    )
    {
        NpgsqlConnection? spare = null;
        try
        {
            spare = await pooled.CloneWithAsync(Unpooled.SettingsOf(pooled).ConnectionString, cancellationToken);
            await spare.OpenAsync(cancellationToken);
            return spare;
        }
        catch (Exception)
        {
            // The server is full or away, or only the pool has the credentials. The pool's own answer is the one to
            // report.
            await (spare?.DisposeAsync() ?? default);
            return null;
        }
    }
}

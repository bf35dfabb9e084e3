using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class FanOutStore(Database database, FanOutHint hint) : IFanOutStore
{
    private const string FanOut = "select events, ready, more, next_due_ms, epoch, scanned_to, raisers from outbox._fan_out($1, $2, $3, $4, $5)";

    /// <summary>In a transaction of its own: inside the application's, NOTIFY would make all commits in the cluster queue for one lock.</summary>
    private const string Announce = "select pg_notify(outbox._channel(), 'events')";

    public async Task<FanOutResult> FanOutAsync(int worker, int limit, CancellationToken cancellationToken)
    {
        var start = hint.Start;
        var (result, epoch, scannedTo, raisers) = (await database.QueryAsync(
            database.Statement(FanOut, worker, limit, start.After, hint.ProbeBeyond, start.Epoch),
            row => (
                new FanOutResult(row.GetInt32(0), row.GetInt32(1), row.GetBoolean(2), row.IsDBNull(3) ? null : TimeSpan.FromMilliseconds(row.GetDouble(3))),
                row.GetGuid(4),
                row.GetFieldValue<long?>(5) ?? 0,
                row.OrNull<string[]>(6)),
            cancellationToken))[0];
        hint.Advance(epoch, scannedTo, raisers);
        return result;
    }

    public Task AnnounceAsync(CancellationToken cancellationToken) => database.ExecuteAsync(database.Statement(Announce), cancellationToken);
}

using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

/// <summary>
/// Remembers the database that this worker registered in. Its statements go first in a heartbeat or a round of fan-out,
/// and fail that transaction if the database is no longer the same.
/// </summary>
internal sealed class ChangeCheck(Database database, FanOutHint hint)
{
    private const string ReadFingerprints = "select outbox._fingerprint($1), outbox._fingerprint($2), outbox._now()";
    private const string RequireUnchanged = "select outbox._require_unchanged($1, $2, $3, $4)";
    private const string ChangedSqlState = "OB001";

    private volatile Fingerprints? _remembered;
    private long _unchangedAtTicks;

    public async Task RememberAsync(int[] subscriptions, CancellationToken cancellationToken)
    {
        // A round of fan-out checks only one subscription, so that its cost does not grow with their number.
        int[] last = [.. subscriptions.TakeLast(1)];
        var rows = await database.QueryAsync(
            database.Statement(ReadFingerprints, subscriptions, last),
            row => (All: row.OrNull<string>(0), Last: row.OrNull<string>(1), Now: row.GetFieldValue<DateTimeOffset>(2)),
            cancellationToken
        );
        var (ofAll, ofLast, now) = rows[0];
        if (ofAll is null || ofLast is null)
        {
            throw new DatabaseChangedException("The outbox's tables were emptied while the worker registered.", now);
        }

        hint.Forget();
        _remembered = new Fingerprints(new Fingerprint(ofAll, subscriptions), new Fingerprint(ofLast, last));
        WasUnchangedAt(now);
    }

    public NpgsqlBatchCommand[] BeforeHeartbeat() => Statements(_remembered?.All);

    public NpgsqlBatchCommand[] BeforeFanOut() => Statements(_remembered?.Last);

    public void WasUnchangedAt(DateTimeOffset time) => Volatile.Write(ref _unchangedAtTicks, time.UtcTicks);

    /// <summary>Null if the error does not show a change.</summary>
    public DatabaseChangedException? Explain(Exception error)
    {
        var cause = (DatabaseErrors.Find(error) as PostgresException) switch
        {
            { SqlState: ChangedSqlState } raised => raised.MessageText,
            { SqlState: PostgresErrorCodes.InvalidCatalogName } => "its database was dropped",
            { SqlState: PostgresErrorCodes.InvalidSchemaName } => "its schema was dropped",
            { SqlState: PostgresErrorCodes.UndefinedFunction } missing
                when missing.MessageText.Contains("_require_unchanged", StringComparison.Ordinal) =>
                "an earlier schema was restored",
            { SqlState: PostgresErrorCodes.UniqueViolation, ConstraintName: "event_log_pkey" } =>
                "new events got the numbers of old ones",
            _ => null,
        };
        var unchangedAt = new DateTimeOffset(Volatile.Read(ref _unchangedAtTicks), TimeSpan.Zero);
        return cause is null || _remembered is null ? null : new DatabaseChangedException(cause, unchangedAt, error);
    }

    private NpgsqlBatchCommand[] Statements(Fingerprint? fingerprint)
    {
        var (epoch, after) = hint.Start;
        return fingerprint is null
            ? []
            : [database.Statement(RequireUnchanged, fingerprint.Value, fingerprint.Subscriptions, epoch, after)];
    }

    private sealed record Fingerprint(string Value, int[] Subscriptions);

    private sealed record Fingerprints(Fingerprint All, Fingerprint Last);
}

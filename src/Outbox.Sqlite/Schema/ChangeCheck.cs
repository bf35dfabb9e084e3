using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>
/// Remembers the database that this worker registered in, so that a heartbeat or a fan-out can tell if it has changed.
/// </summary>
internal sealed class ChangeCheck
{
    private const string ReadFingerprint = """
        select (select min(version) from outbox_migration) || coalesce(group_concat(own, ' '), ''), count(*)
        from (
            select ' ' || s.id || ' ' || s.event_name || ' ' || h.id || ' ' || h.uid as own
            from outbox_subscription s
            join outbox_handler h on h.id = s.handler_id
            join outbox_gate g on g.handler_id = h.id
            where s.id in (select value from json_each($1))
            order by s.id
        )
        """;

    private const string HasSchema = "select 1 from sqlite_master where name = 'outbox_version'";

    private volatile Remembered? _remembered;

    /// <summary>Returns the database's time.</summary>
    public long Remember(Session session, IReadOnlyList<int> subscriptions)
    {
        var fingerprint = Read(session, subscriptions)
            ?? throw new DatabaseChangedException(
                "The outbox's tables were emptied while the worker registered.",
                DateTimeOffset.FromUnixTimeMilliseconds(session.Now)
            );
        _remembered = new Remembered(subscriptions, fingerprint, session.Now);
        return session.Now;
    }

    public void RequireUnchanged(Session session)
    {
        if (_remembered is not { } remembered)
        {
            return;
        }

        if (!session.Exists(HasSchema) || Read(session, remembered.Subscriptions) != remembered.Fingerprint)
        {
            throw Changed();
        }

        remembered.UnchangedAt = session.Now;
    }

    public DatabaseChangedException Changed() =>
        new(
            "its tables were emptied, restored or created again",
            DateTimeOffset.FromUnixTimeMilliseconds(_remembered?.UnchangedAt ?? 0)
        );

    /// <summary>Null if a row is missing.</summary>
    private static string? Read(Session session, IReadOnlyList<int> subscriptions) =>
        session.Query(
            row => row.GetInt32(1) == subscriptions.Count ? row.OrNull<string>(0) : null,
            ReadFingerprint,
            subscriptions
        )[0];

    private sealed record Remembered(IReadOnlyList<int> Subscriptions, string Fingerprint, long UnchangedAt)
    {
        public long UnchangedAt { get; set; } = UnchangedAt;
    }
}

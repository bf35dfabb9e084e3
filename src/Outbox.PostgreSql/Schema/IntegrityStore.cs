using Npgsql;
using Outbox.Storage;
using Outbox.Storage.Sql;

namespace Outbox.PostgreSql;

internal sealed class IntegrityStore(Database database, ChangeCheck changeCheck) : IIntegrityStore
{
    /// <summary>
    /// Whether a restore is under way, or has failed. A restore creates functions, then tables, then rows, and keys
    /// last, so it shows as functions without tables, or as tables without their primary keys.
    /// </summary>
    private const string IsIncomplete = """
        select exists (select from pg_proc where pronamespace = n.oid and proname = '_fan_out')
            and (
                not exists (select from pg_class where relnamespace = n.oid and relname = 'migration')
                or exists (
                    select from pg_class t
                    where relnamespace = n.oid
                        and relname in (
                            'event_log', 'event_queue', 'handler', 'migration', 'request_queue', 'subscription'
                        )
                        and not exists (select from pg_index where indrelid = t.oid and indisprimary)
                )
            )
        from (select (select oid from pg_namespace where nspname = $1) as oid) n
        """;

    /// <summary>
    /// One column for each of <see cref="DamageKinds"/>. Attempts have no index by number, so only the newest are read.
    /// </summary>
    private const string FindDamage = """
        select not exists (select from outbox.migration),
            exists (select from outbox.handler h where not exists (select from outbox.gate where handler_id = h.id)),
            outbox._event_sequence_is_behind(),
            (select max(seq) from (select seq from outbox.attempt_log order by request_id desc limit 1000) newest)
                > outbox._sequence_position('outbox.attempt_log_seq_seq'),
            (select max(id) from outbox.change_log) > outbox._sequence_position('outbox.change_log_id_seq')
        """;

    private const string IsOrphan = """
        not exists (select from outbox.event_log e where e.seq = r.id / 100000)
        or not exists (select from outbox.subscription s where s.id = r.subscription_id)
        """;

    private const string HasOrphans = $"""
        select exists (
            select from (select id, subscription_id from outbox.request_queue order by id limit 100) r
            where {IsOrphan}
        )
        """;

    private static readonly string DeleteOrphans = SqlText.OneLine(
        $$"""
        select outbox._finish(array(select id from outbox.request_queue r where {{IsOrphan}}),
            '{ready, scheduled, blocked, suspect, running, dead}', 'p')
        """
    );

    private static readonly Damage[] DamageKinds =
    [
        new(
            "The table outbox.migration has lost its rows.",
            SqlText.OneLine(
                """
                insert into outbox.migration (version, oldest_compatible)
                select generate_series(1, version), oldest_compatible
                from outbox._version()
                on conflict do nothing
                """
            )
        ),
        new(
            "The table outbox.gate has lost rows.",
            "insert into outbox.gate (handler_id) select id from outbox.handler on conflict do nothing"
        ),
        new(
            "The sequence outbox.event_queue_seq_seq has fallen behind the stored events.",
            "select outbox._repair_event_sequence()"
        ),
        new(
            "The sequence outbox.attempt_log_seq_seq has fallen behind the stored attempts.",
            "select setval('outbox.attempt_log_seq_seq', max(seq)) from outbox.attempt_log"
        ),
        new(
            "The sequence outbox.change_log_id_seq has fallen behind the stored changes.",
            "select setval('outbox.change_log_id_seq', max(id)) from outbox.change_log"
        ),
    ];

    /// <summary>
    /// A dropped database is left to whoever dropped it, whose own CREATE DATABASE would otherwise fail.
    /// </summary>
    public async Task<string?> FindObstacleAsync(CancellationToken cancellationToken)
    {
        try
        {
            var statement = database.Statement(IsIncomplete, database.Schema);
            var isIncomplete = await database.ScalarAsync<bool>(statement, cancellationToken);
            return isIncomplete
                ? $"The schema {database.Schema} lacks tables or keys. The worker waits for the restore to finish. "
                    + "If that has failed, repeat it."
                : null;
        }
        catch (PostgresException error) when (error.SqlState == PostgresErrorCodes.InvalidCatalogName)
        {
            return $"The outbox's database was dropped: {error.MessageText}. "
                + "The worker waits until it is created or restored.";
        }
    }

    public async Task<IReadOnlyList<Damage>> FindDamageAsync(CancellationToken cancellationToken)
    {
        var rows = await database.QueryAsync(
            database.Statement(FindDamage),
            row => DamageKinds.Where((_, column) => row.GetFieldValue<bool?>(column) == true).ToList(),
            cancellationToken
        );
        return [.. rows[0].Select(Localize)];
    }

    public async Task<Damage?> FindLossAsync(CancellationToken cancellationToken) =>
        await database.ScalarAsync<bool>(database.Statement(HasOrphans), cancellationToken)
            ? Damage.OrphanedRequests(database.Localize(DeleteOrphans))
            : null;

    public async Task RepairAsync(Damage damage, CancellationToken cancellationToken)
    {
        try
        {
            await database.ExecuteAsync(new NpgsqlBatchCommand(damage.Statement), cancellationToken);
        }
        catch (PostgresException error) when (error.SqlState == PostgresErrorCodes.InsufficientPrivilege)
        {
            throw new OutboxException(
                $"{damage.Cause} This role may not repair that. Have the schema's owner run: {damage.Statement}",
                error
            );
        }
    }

    public Task RememberAsync(IReadOnlyList<int> subscriptions, CancellationToken cancellationToken) =>
        changeCheck.RememberAsync([.. subscriptions], cancellationToken);

    private Damage Localize(Damage damage) => new(database.Localize(damage.Cause), database.Localize(damage.Statement));
}

using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class RepairStore(Database database) : IRepairStore
{
    private const string Record =
        "insert into outbox.change_log (actor, action, target) values ($1, $2, $3) returning id";

    private const string Change = """
        with changed as materialized (
            select outbox._change($1, $2, $3) as total
        ),
        recorded as (
            update outbox.change_log
            set total = coalesce(total, 0) + (select total from changed)
            where id = $4
        )
        select total from changed
        """;

    private const string CancelEvent = "select outbox._cancel_event($1)";

    private const string EditAndReplay = "select outbox._edit_and_replay($1, $2::json, $3)";

    private const string Erase = """
        with step as materialized (
            select * from outbox._erase($1, $2, $3)
        ),
        recorded as (
            update outbox.change_log
            set total = coalesce(total, 0) + (select erased from step)
            where id = $4
        )
        select erased, unfinished from step
        """;

    private const string CancelSaga = "select outbox._cancel_saga($1, $2, $3, $4, $5)";

    private const string DeleteOldSagas = "select outbox._delete_old_sagas($1, $2)";

    private const string RewriteTarget = "update outbox.change_log set target = $2 where id = $1";

    private const string SetPaused = """
        with paused as (
            update outbox.handler set paused = $2 where id = $1
        ),
        closed as (
            update outbox.gate
            set failures = 0, open_until = null, probe_id = null
            where handler_id = $1 and not $2
        )
        select pg_notify(outbox._channel(), 'requests')
        """;

    private const string Retire = "update outbox.subscription set retired = true where handler_id = $1";

    private const string StartBackfill = """
        insert into outbox.backfill as b (handler_id, since)
        values ($1, $2)
        on conflict (handler_id) do update set since = least(b.since, $2), after_seq = 0
        """;

    private const string DeleteOld = "select * from outbox._delete_old($1, $2, $3, $4)";

    private const string AddActivity = "select outbox._add_activity($1, $2, $3, $4)";

    public Task<long> RecordAsync(string actor, string action, string target, CancellationToken cancellationToken) =>
        database.ScalarAsync<long>(
            database.Statement(Record, database.Escape(actor), action, database.Escape(target)),
            cancellationToken
        );

    public Task<int> ChangeAsync(
        RequestChange change,
        long[] ids,
        TimeSpan[] delays,
        long record,
        CancellationToken cancellationToken
    ) =>
        database.ScalarAsync<int>(
            database.Statement(Change, change.ToString(), ids, delays, record),
            cancellationToken
        );

    public Task<bool> CancelEventAsync(Guid eventId, CancellationToken cancellationToken) =>
        database.ScalarAsync<bool>(database.Statement(CancelEvent, eventId), cancellationToken);

    public Task<bool> EditAndReplayAsync(
        long requestId,
        string payload,
        string actor,
        CancellationToken cancellationToken
    ) =>
        database.ScalarAsync<bool>(
            database.Statement(EditAndReplay, requestId, database.Escape(payload), database.Escape(actor)),
            cancellationToken
        );

    public async Task<(int Erased, int Unfinished)> EraseAsync(
        long[] seqs,
        bool cancels,
        string erasedText,
        long record,
        CancellationToken cancellationToken
    )
    {
        var rows = await database.QueryAsync(
            database.Statement(Erase, seqs, cancels, erasedText, record),
            row => (row.GetInt32(0), row.GetInt32(1)),
            cancellationToken
        );
        return rows[0];
    }

    public async Task<bool> CancelSagaAsync(
        int handlerId,
        string id,
        string tenant,
        string actor,
        string target,
        CancellationToken cancellationToken
    )
    {
        try
        {
            var statement = database.Statement(CancelSaga, handlerId, id, tenant, database.Escape(actor), target);
            return await database.ScalarAsync<bool>(statement, cancellationToken);
        }
        catch (Exception error) when (Database.IsLockTimeout(error))
        {
            throw new RepairRefusedException(
                $"A step of the saga {target} is still running, so nothing was changed. Try again when it has ended."
            );
        }
    }

    public async Task<int> DeleteOldSagasAsync(int limit, TimeSpan keep, CancellationToken cancellationToken)
    {
        // Sent once, as the rest of retention is.
        var rows = await database.SendOnceAsync(
            [database.Statement(DeleteOldSagas, limit, keep)],
            reader => reader.ToListAsync(row => row.GetInt32(0), cancellationToken),
            cancellationToken
        );
        return rows[0];
    }

    public Task RewriteTargetAsync(long record, string target, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(RewriteTarget, record, target), cancellationToken);

    public Task SetPausedAsync(int handlerId, bool paused, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(SetPaused, handlerId, paused), cancellationToken);

    public Task RetireAsync(int handlerId, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(Retire, handlerId), cancellationToken);

    public Task StartBackfillAsync(int handlerId, DateTimeOffset since, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(StartBackfill, handlerId, since), cancellationToken);

    public async Task<(int Deleted, long? Next)> DeleteOldAsync(
        long after,
        int limit,
        TimeSpan? keep,
        TimeSpan? keepDead,
        CancellationToken cancellationToken
    )
    {
        // Sent once. Retention can wait, and would hold up the cooperative scheduler's other work.
        var rows = await database.SendOnceAsync(
            [database.Statement(DeleteOld, after, limit, keep, keepDead)],
            reader => reader.ToListAsync(row => (row.GetInt32(0), row.GetFieldValue<long?>(1)), cancellationToken),
            cancellationToken
        );
        return rows[0];
    }

    public Task AddActivityAsync(IReadOnlyList<ActivityCount> counts, CancellationToken cancellationToken) =>
        database.ExecuteAsync(
            database.Statement(
                AddActivity,
                counts.Select(count => count.HandlerId).ToArray(),
                counts.Select(count => count.Age).ToArray(),
                counts.Select(count => count.Succeeded).ToArray(),
                counts.Select(count => count.Failed).ToArray()
            ),
            cancellationToken
        );
}

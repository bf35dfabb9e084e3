using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class ConfigMapStore(Database database) : IConfigMapStore
{
    /// <summary>
    /// Advisory, so that fan-out goes on meanwhile. A host that freezes while it holds the lock is cut off.
    /// </summary>
    private const string Lock = """
        select set_config('idle_in_transaction_session_timeout', '10s', true),
            pg_advisory_xact_lock('outbox.subscription'::regclass::oid::bigint << 32)
        """;

    private const string ReadHandlers = "select id, name, former_names, uid from outbox.handler";

    private const string ReadSubscriptions = """
        select id, event_name, handler_id, priority, max_errors, ordered, retired, paced, regex
        from outbox.subscription
        """;

    private const string PutHandler = """
        with gate as (
            insert into outbox.gate (handler_id)
            select $1
            where not exists (select from outbox.gate where handler_id = $1)
        ),
        backfill as (
            insert into outbox.backfill as b (handler_id, since)
            select $1, $4::timestamptz
            where $4::timestamptz is not null
            on conflict (handler_id) do update set since = least(b.since, excluded.since), after_seq = 0
        )
        insert into outbox.handler (id, name, former_names, uid)
        values ($1, $2, $3, $5)
        on conflict (id) do update set name = excluded.name, former_names = excluded.former_names
        """;

    private const string PutSubscription = """
        insert into outbox.subscription
            (id, event_name, handler_id, priority, max_errors, ordered, retired, paced, regex)
        values ($1, $2, $3, $4, $5, $6, $7, $8, $9)
        on conflict (id) do update
        set priority = $4, max_errors = $5, ordered = $6, retired = $7, paced = $8, regex = $9
        """;

    public async Task UpdateAsync(Func<StoredConfigMap, StoredConfigMap> change, CancellationToken cancellationToken)
    {
        // Look first without the lock, which is needed only if there is something to write.
        var needsLock = false;
        await database.InTransactionAsync(
            async connection =>
            {
                var changed = change(await ReadAsync(connection, cancellationToken));
                needsLock = changed is not { Handlers: [], Subscriptions: [] };
            },
            cancellationToken
        );
        if (needsLock)
        {
            await database.InTransactionAsync(
                connection => UpdateUnderLockAsync(connection, change, cancellationToken),
                cancellationToken
            );
        }
    }

    private async Task UpdateUnderLockAsync(
        NpgsqlConnection connection,
        Func<StoredConfigMap, StoredConfigMap> change,
        CancellationToken cancellationToken
    )
    {
        await using var takeLock = database.Command(connection, Lock);
        await takeLock.ExecuteNonQueryAsync(cancellationToken);

        var changed = change(await ReadAsync(connection, cancellationToken));
        var statements = changed
            .Handlers.Select(HandlerStatement)
            .Concat(changed.Subscriptions.Select(SubscriptionStatement));
        await using var batch = new NpgsqlBatch(connection);
        foreach (var statement in statements)
        {
            batch.BatchCommands.Add(statement);
        }

        if (batch.BatchCommands.Count > 0)
        {
            await batch.ExecuteNonQueryAsync(cancellationToken);
        }
    }

    private NpgsqlBatchCommand HandlerStatement(StoredHandler handler) =>
        database.Statement(
            PutHandler,
            handler.Id,
            handler.Name,
            handler.FormerNames,
            handler.BackfillFrom,
            handler.Uid
        );

    private NpgsqlBatchCommand SubscriptionStatement(StoredSubscription subscription) =>
        database.Statement(
            PutSubscription,
            subscription.Id,
            subscription.EventName,
            subscription.HandlerId,
            subscription.Priority,
            subscription.MaxErrors,
            subscription.Ordered,
            subscription.Retired,
            subscription.Paced,
            subscription.Regex
        );

    private async Task<StoredConfigMap> ReadAsync(NpgsqlConnection connection, CancellationToken cancellationToken)
    {
        await using var handlers = database.Command(connection, ReadHandlers);
        await using var subscriptions = database.Command(connection, ReadSubscriptions);
        return new StoredConfigMap(
            await handlers.ToListAsync(StoredHandler.Read, cancellationToken),
            await subscriptions.ToListAsync(StoredSubscription.Read, cancellationToken)
        );
    }
}

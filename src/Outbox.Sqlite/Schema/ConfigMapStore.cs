using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class ConfigMapStore(Database database) : IConfigMapStore
{
    private const string ReadHandlers = "select id, name, former_names, uid from outbox_handler";

    private const string ReadSubscriptions =
        "select id, event_name, handler_id, priority, max_errors, ordered, retired, paced, "
        + "regex from outbox_subscription";

    private const string PutHandler = """
        insert into outbox_handler (id, name, former_names, uid) values ($1, $2, $3, $5) on conflict (id) do update
        set name = $2, former_names = $3, uid = $5;
        insert or ignore into outbox_gate (handler_id) values ($1);
        insert into outbox_backfill (handler_id, since) select $1, $4 where $4 is not null
        on conflict do update set since = min(since, $4), after_seq = 0
        """;

    private const string PutSubscription = """
        replace into outbox_subscription (id, event_name, handler_id, priority, max_errors, ordered, retired, paced,
            regex) values ($1, $2, $3, $4, $5, $6, $7, $8, $9)
        """;

    public Task UpdateAsync(Func<StoredConfigMap, StoredConfigMap> change, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session =>
            {
                var changed = change(
                    new StoredConfigMap(
                        session.Query(StoredHandler.Read, ReadHandlers),
                        session.Query(StoredSubscription.Read, ReadSubscriptions)
                    )
                );
                return changed.Handlers.Sum(h =>
                        session.Execute(PutHandler, h.Id, h.Name, h.FormerNames, h.BackfillFrom, h.Uid)
                    )
                    + changed.Subscriptions.Sum(s =>
                        session.Execute(
                            PutSubscription,
                            s.Id,
                            s.EventName,
                            s.HandlerId,
                            s.Priority,
                            s.MaxErrors,
                            s.Ordered,
                            s.Retired,
                            s.Paced,
                            s.Regex
                        )
                    );
            },
            cancellationToken
        );
}

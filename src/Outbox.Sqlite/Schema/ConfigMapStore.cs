using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class ConfigMapStore(Database database) : IConfigMapStore
{
    private const string ReadHandlers = "select id, name, former_names, uid from outbox_handler";

    private const string ReadSubscriptions = """
        select id, event_name, handler_id, priority, max_errors, ordered, retired, paced, regex
        from outbox_subscription
        """;

    private const string PutHandler = """
        insert into outbox_handler (id, name, former_names, uid)
        values ($1, $2, $3, $5)
        on conflict (id) do update set name = $2, former_names = $3, uid = $5;
        insert or ignore into outbox_gate (handler_id)
        values ($1);
        insert into outbox_backfill (handler_id, since)
        select $1, $4
        where $4 is not null
        on conflict do update set since = min(since, $4), after_seq = 0
        """;

    private const string PutSubscription = """
        replace into outbox_subscription
            (id, event_name, handler_id, priority, max_errors, ordered, retired, paced, regex)
        values ($1, $2, $3, $4, $5, $6, $7, $8, $9)
        """;

    public Task UpdateAsync(Func<StoredConfigMap, StoredConfigMap> change, CancellationToken cancellationToken) =>
        database.WriteAsync(session => Update(session, change), cancellationToken);

    private static int Update(Session session, Func<StoredConfigMap, StoredConfigMap> change)
    {
        var changed = change(Read(session));
        var handlerRows = changed.Handlers.Sum(handler => Put(session, handler));
        var subscriptionRows = changed.Subscriptions.Sum(subscription => Put(session, subscription));
        return handlerRows + subscriptionRows;
    }

    private static int Put(Session session, StoredHandler handler) =>
        session.Execute(PutHandler, handler.Id, handler.Name, handler.FormerNames, handler.BackfillFrom, handler.Uid);

    private static int Put(Session session, StoredSubscription subscription) =>
        session.Execute(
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

    private static StoredConfigMap Read(Session session) =>
        new(session.Query(StoredHandler.Read, ReadHandlers), session.Query(StoredSubscription.Read, ReadSubscriptions));
}

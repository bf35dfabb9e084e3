using System.Data.Common;
using System.Text;
using System.Text.Json;
using Microsoft.Data.Sqlite;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class EventStore : IEventStore
{
    /// <summary>
    /// One statement, so that it is atomic by itself. With one writer at a time, repeats can be dropped right here:
    /// those of stored events by the lookup, and those within this save by their row number.
    /// </summary>
    private const string Insert = """
        insert into outbox_event (id, raised_at, size, priority, run_at, name, key, entity_name, entity_id,
            correlation_id, idempotency_key, idempotent_until, headers, data)
        select e.value ->> 0, now, e.value ->> 1, e.value ->> 2, coalesce(e.value ->> 3, now + (e.value ->> 4)),
            e.value ->> 5, e.value ->> 6,
            e.value ->> 7, e.value ->> 8, e.value ->> 9, e.value ->> 10, now + (e.value ->> 11), e.value ->> 12,
                e.value ->> 13
        from (select key, value, row_number() over (partition by value ->> 5, value ->> 10 order by key) as nth
            from json_each($events)) e, outbox_clock
        where e.value ->> 10 is null or (e.nth = 1 and not exists (
            select 1 from outbox_event o where o.name = e.value ->> 5 and o.idempotency_key = e.value ->> 10
                and o.idempotent_until > now))
        order by e.key
        on conflict (id) do nothing
        """;

    public ISaveCommandRewriter? Rewriter => null;

    public void Prepare(DbCommand command, IReadOnlyList<RaisedEvent> events)
    {
        var rows = events.Select(e =>
            new object?[]
            {
                e.Id,
                e.Data.Length,
                e.Priority,
                e.At,
                e.Delay,
                e.Name,
                e.Key,
                e.EntityName,
                e.EntityId,
                e.CorrelationId,
                e.IdempotencyKey,
                e.IdempotencyWindow,
                e.Headers,
                Encoding.UTF8.GetString(e.Data),
            }.Select(value => value is null ? null : Session.ToSqlite(value))
        );
        command.CommandText = Insert;
        command.Parameters.Add(new SqliteParameter("$events", JsonSerializer.Serialize(rows)));
    }

    public bool IsSchemaMissing(DbException error) =>
        error.Message.Contains("no such table: outbox_", StringComparison.Ordinal);
}

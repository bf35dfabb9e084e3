using System.Data.Common;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class ScheduleStore(Database database) : IScheduleStore
{
    private const string List = """
        select name, event_name, data, expression, time_zone, enabled, next_at, last_at, clock.now
        from (select outbox._now() as now) clock
        left join outbox.schedule on true
        order by name
        """;

    private const string Declare = """
        insert into outbox.schedule as s (name, event_name, data, declaration, expression, time_zone, enabled, next_at)
        values ($1, $2, $3::json, $4, $5, $6, $7, $8)
        on conflict (name) do update
        set event_name = $2,
            data = $3::json,
            declaration = $4,
            expression = case when s.declaration = $4 then s.expression else $5 end,
            time_zone = case when s.declaration = $4 then s.time_zone else $6 end,
            enabled = case when s.declaration = $4 then s.enabled else $7 end,
            next_at = case when s.declaration = $4 then s.next_at else $8 end
        """;

    private const string Change = """
        update outbox.schedule
        set expression = $2, time_zone = $3, enabled = $4, next_at = $5
        where name = $1
        """;

    private const string Fire = """
        with fired as (
            update outbox.schedule
            set next_at = $3, last_at = outbox._now()
            where name = $1 and next_at is not distinct from $2
            returning event_name, data
        )
        insert into outbox.event_queue (id, size, name, data, headers)
        select $4, octet_length(data::text), event_name, data, $5::json
        from fired
        returning true
        """;

    public async Task<(DateTimeOffset Now, IReadOnlyList<StoredSchedule> Schedules)> ListAsync(
        CancellationToken cancellationToken
    )
    {
        var rows = await database.QueryAsync(
            database.Statement(List),
            row => (Now: row.GetFieldValue<DateTimeOffset>(8), Schedule: ReadSchedule(row)),
            cancellationToken
        );
        return (rows[0].Now, [.. rows.Select(row => row.Schedule).OfType<StoredSchedule>()]);
    }

    public Task DeclareAsync(StoredSchedule schedule, string declaration, CancellationToken cancellationToken) =>
        database.ExecuteAsync(
            database.Statement(
                Declare,
                schedule.Name,
                schedule.EventName,
                database.Escape(schedule.Data),
                declaration,
                schedule.Expression,
                schedule.TimeZone,
                schedule.Enabled,
                schedule.NextAt
            ),
            cancellationToken
        );

    public Task ChangeAsync(StoredSchedule schedule, CancellationToken cancellationToken) =>
        database.ExecuteAsync(
            database.Statement(
                Change,
                schedule.Name,
                schedule.Expression,
                schedule.TimeZone,
                schedule.Enabled,
                schedule.NextAt
            ),
            cancellationToken
        );

    public async Task<bool> FireAsync(
        StoredSchedule schedule,
        DateTimeOffset? next,
        Guid eventId,
        string headers,
        CancellationToken cancellationToken
    )
    {
        var statement = database.Statement(Fire, schedule.Name, schedule.NextAt, next, eventId, headers);
        var fired = await database.QueryAsync(statement, _ => true, cancellationToken);
        return fired.Count > 0;
    }

    /// <summary>Null for the one row that carries only the time, when there are no schedules.</summary>
    private static StoredSchedule? ReadSchedule(DbDataReader row) =>
        row.IsDBNull(0) ? null : StoredSchedule.Read(row, ReadTime);

    private static DateTimeOffset? ReadTime(DbDataReader row, int column) => row.GetFieldValue<DateTimeOffset?>(column);
}

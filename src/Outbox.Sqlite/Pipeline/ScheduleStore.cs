using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class ScheduleStore(Database database) : IScheduleStore
{
    private const string List = """
        select name, event_name, data, expression, time_zone, enabled, next_at, last_at
        from outbox_schedule
        order by name
        """;

    private const string Declare = """
        insert into outbox_schedule (name, event_name, data, declaration, expression, time_zone, enabled, next_at)
        values ($1, $2, $3, $4, $5, $6, $7, $8)
        on conflict (name) do update
        set event_name = $2,
            data = $3,
            declaration = $4,
            expression = iif(declaration = $4, expression, $5),
            time_zone = iif(declaration = $4, time_zone, $6),
            enabled = iif(declaration = $4, enabled, $7),
            next_at = iif(declaration = $4, next_at, $8)
        """;

    private const string Change = """
        update outbox_schedule
        set expression = $2, time_zone = $3, enabled = $4, next_at = $5
        where name = $1
        """;

    private const string Advance =
        "update outbox_schedule set next_at = $3, last_at = $4 where name = $1 and next_at is $2";

    private const string Raise = """
        insert into outbox_event (id, raised_at, size, name, headers, data)
        select $2, $3, length(cast(data as blob)), event_name, $4, data
        from outbox_schedule
        where name = $1
        """;

    public Task<(DateTimeOffset Now, IReadOnlyList<StoredSchedule> Schedules)> ListAsync(
        CancellationToken cancellationToken
    ) => database.ReadAsync(ReadSchedules, cancellationToken);

    public Task DeclareAsync(StoredSchedule schedule, string declaration, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session =>
                session.Execute(
                    Declare,
                    schedule.Name,
                    schedule.EventName,
                    schedule.Data,
                    declaration,
                    schedule.Expression,
                    schedule.TimeZone,
                    schedule.Enabled,
                    schedule.NextAt
                ),
            cancellationToken
        );

    public Task ChangeAsync(StoredSchedule schedule, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session =>
                session.Execute(
                    Change,
                    schedule.Name,
                    schedule.Expression,
                    schedule.TimeZone,
                    schedule.Enabled,
                    schedule.NextAt
                ),
            cancellationToken
        );

    public Task<bool> FireAsync(
        StoredSchedule schedule,
        DateTimeOffset? next,
        Guid eventId,
        string headers,
        CancellationToken cancellationToken
    ) =>
        database.WriteAsync(
            session =>
                session.Execute(Advance, schedule.Name, schedule.NextAt, next, session.Now) > 0
                && session.Execute(Raise, schedule.Name, eventId, session.Now, headers) > 0,
            cancellationToken
        );

    private static (DateTimeOffset Now, IReadOnlyList<StoredSchedule> Schedules) ReadSchedules(Session session)
    {
        var now = DateTimeOffset.FromUnixTimeMilliseconds(session.Now);
        return (now, session.Query(row => StoredSchedule.Read(row, Session.Time), List));
    }
}

using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Keeps schedules, and raises each tick's event once.</summary>
internal interface IScheduleStore
{
    /// <summary>All schedules by name, and the database's time.</summary>
    Task<(DateTimeOffset Now, IReadOnlyList<StoredSchedule> Schedules)> ListAsync(CancellationToken cancellationToken);

    /// <summary>
    /// Stores a schedule from code. Its event is always updated. Its timing is updated only if
    /// <paramref name="declaration"/> differs from the last one, so that an operator's change outlives a restart.
    /// </summary>
    Task DeclareAsync(StoredSchedule schedule, string declaration, CancellationToken cancellationToken);

    /// <summary>Sets the expression, time zone, enabled flag and next tick.</summary>
    Task ChangeAsync(StoredSchedule schedule, CancellationToken cancellationToken);

    /// <summary>
    /// Raises the stored event and moves the schedule to <paramref name="next"/>, both or neither.
    /// False if its next tick is no longer the one in <paramref name="schedule"/>, because another worker was first.
    /// </summary>
    Task<bool> FireAsync(
        StoredSchedule schedule,
        DateTimeOffset? next,
        Guid eventId,
        string headers,
        CancellationToken cancellationToken
    );
}

/// <summary><paramref name="NextAt"/> is null if the schedule is disabled or has no further tick.</summary>
internal sealed record StoredSchedule(
    string Name,
    string EventName,
    string Data,
    string Expression,
    string TimeZone,
    bool Enabled,
    DateTimeOffset? NextAt,
    DateTimeOffset? LastAt
)
{
    public static StoredSchedule Read(DbDataReader row, Func<DbDataReader, int, DateTimeOffset?> readTime) =>
        new(
            row.GetString(0),
            row.GetString(1),
            row.GetString(2),
            row.GetString(3),
            row.GetString(4),
            row.GetBoolean(5),
            readTime(row, 6),
            readTime(row, 7)
        );
}

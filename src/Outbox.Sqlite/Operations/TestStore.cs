using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class TestStore(Database database) : ITestStore
{
    private const string RealTime = "cast(round((julianday('now') - 2440587.5) * 86400000) as integer)";

    private const string ListEvents = "select name, data from outbox_event order by seq";

    public Task SetClockAsync(DateTimeOffset? time, CancellationToken cancellationToken) =>
        database.WriteAsync(session => SetClock(session, time), cancellationToken);

    public async Task<IReadOnlyList<(string Name, string Data)>> ListEventsAsync(CancellationToken cancellationToken) =>
        await database.ReadAsync(
            session => session.Query(row => (row.GetString(0), row.GetString(1)), ListEvents),
            cancellationToken
        );

    private static int SetClock(Session session, DateTimeOffset? time)
    {
        var now = RealTime;
        if (time is { } stopped)
        {
            var until = session.Scalar($"select {RealTime} + 3600000");
            var stoppedMs = stopped.ToUnixTimeMilliseconds();
            now = FormattableString.Invariant($"iif({RealTime} < {until}, {stoppedMs}, {RealTime})");
        }

        return session.Execute($"drop view outbox_clock; create view outbox_clock as select {now} as now");
    }
}

using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class TestStore(Database database) : ITestStore
{
    private const string RealTime = "cast(round((julianday('now') - 2440587.5) * 86400000) as integer)";

    public Task SetClockAsync(DateTimeOffset? time, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session =>
            {
                var now = time is { } stopped
                    ? FormattableString.Invariant(
                        $"iif({RealTime} < {session.Scalar($"select {RealTime} + 3600000")}, {stopped.ToUnixTimeMilliseconds()}, {RealTime})"
                    )
                    : RealTime;
                return session.Execute($"drop view outbox_clock; create view outbox_clock as select {now} as now");
            },
            cancellationToken
        );

    public async Task<IReadOnlyList<(string Name, string Data)>> ListEventsAsync(CancellationToken cancellationToken) =>
        await database.ReadAsync(
            session =>
                session.Query(
                    row => (row.GetString(0), row.GetString(1)),
                    "select name, data from outbox_event order by seq"
                ),
            cancellationToken
        );
}

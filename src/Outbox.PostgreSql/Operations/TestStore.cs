using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class TestStore(Database database) : ITestStore
{
    private const string ListEvents = """
        select name, data
        from (
            select seq, name, data from outbox.event_log
            union all
            select seq, name, data from outbox.event_queue
        ) e
        order by seq
        """;

    public async Task SetClockAsync(DateTimeOffset? time, CancellationToken cancellationToken)
    {
        var until = await database.ScalarAsync<DateTimeOffset>(
            database.Statement("select clock_timestamp() + interval '1 hour'"),
            cancellationToken
        );
        var now = time is { } stopped
            ? FormattableString.Invariant(
                $"case when clock_timestamp() < '{until:O}' then timestamptz '{stopped:O}' else clock_timestamp() end"
            )
            : "clock_timestamp()";
        await database.ExecuteAsync(
            database.Statement(
                $"create or replace function outbox._now() returns timestamptz language sql as $$select {now}$$"
            ),
            cancellationToken
        );
    }

    public async Task<IReadOnlyList<(string Name, string Data)>> ListEventsAsync(CancellationToken cancellationToken) =>
        await database.QueryAsync(
            database.Statement(ListEvents),
            row => (row.GetString(0), row.GetString(1)),
            cancellationToken
        );
}

using System.Data.Common;
using Microsoft.EntityFrameworkCore;

namespace Outbox.Demo;

internal sealed record HandlerProgress(string Handler, int Pending, int Running, int Succeeded, int Dead, int Errors);

internal sealed record DeadRequest(long Id, string Handler, string Data, string Reason, string LastError);

/// <summary>
/// Reads one run's progress from the outbox's views, in plain SQL. <paramref name="run"/> is generated, never typed by
/// a user.
/// </summary>
internal sealed class Reports(ShopDb db, string views, string run)
{
    public string DeadSql =>
        $"""
            select id, handler, data, reason, last_error
            from {views}dead_requests
            where correlation_id = '{run}'
            order by id
            """;

    public async Task<bool> IsIdleAsync(CancellationToken cancellationToken) =>
        (
            await QueryAsync(
                $"""
                select 1 from {views}events e left join {views}requests r on r.event_id = e.id
                where e.correlation_id = '{run}' and (e.processed_at is null or r.state in ('pending', 'running')) limit 1
                """,
                _ => true,
                cancellationToken
            )
        ).Count == 0;

    public Task<List<HandlerProgress>> ProgressAsync(CancellationToken cancellationToken) =>
        QueryAsync(
            $"""
            select handler, count(*) filter (where state = 'pending'), count(*) filter (where state = 'running'),
                count(*) filter (where state = 'succeeded'), count(*) filter (where state = 'dead'), sum(errors)
            from {views}requests r join {views}events e on e.id = r.event_id
            where e.correlation_id = '{run}' group by handler order by handler
            """,
            row => new HandlerProgress(
                row.GetString(0),
                row.GetInt32(1),
                row.GetInt32(2),
                row.GetInt32(3),
                row.GetInt32(4),
                row.GetInt32(5)
            ),
            cancellationToken
        );

    /// <summary>The numbers of the orders that have an event with this name.</summary>
    public Task<List<int>> OrderNumbersAsync(string eventName, CancellationToken cancellationToken) =>
        QueryAsync(
            $"select cast(data ->> 'Number' as integer) from {views}events where name = '{eventName}' and "
                + $"correlation_id = '{run}' order by 1",
            row => row.GetInt32(0),
            cancellationToken
        );

    public Task<List<DeadRequest>> DeadAsync(CancellationToken cancellationToken) =>
        QueryAsync(
            DeadSql,
            row => new DeadRequest(
                row.GetInt64(0),
                row.GetString(1),
                row.GetString(2),
                row.GetString(3),
                row.GetString(4)
            ),
            cancellationToken
        );

    private async Task<List<T>> QueryAsync<T>(
        string sql,
        Func<DbDataReader, T> readRow,
        CancellationToken cancellationToken
    )
    {
        await db.Database.OpenConnectionAsync(cancellationToken);
        await using var command = db.Database.GetDbConnection().CreateCommand();
        command.CommandText = sql;
        await using var reader = await command.ExecuteReaderAsync(cancellationToken);
        var rows = new List<T>();
        while (await reader.ReadAsync(cancellationToken))
        {
            rows.Add(readRow(reader));
        }

        return rows;
    }
}

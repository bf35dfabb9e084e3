using System.Data.Common;
using Outbox.Common;

namespace Outbox.Storage.Sql;

/// <summary>The reports on requests and events.</summary>
internal sealed partial class ReportStore(ReportDialect dialect) : IReportStore
{
    private const string ErasedAt = "(select x.erased_at from outbox.erased_event x where x.id = e.id)";

    public async Task<IReadOnlyList<RequestDetails>> SearchAsync(
        Selection selection,
        int limit,
        long? before,
        CancellationToken cancellationToken
    )
    {
        var page = new SelectionSql(selection, dialect).Where(before, value => $"r.id < {value}");
        return await ReadRequestsAsync(page, limit, cancellationToken);
    }

    private async Task<List<RequestDetails>> ReadRequestsAsync(
        SelectionSql page,
        int limit,
        CancellationToken cancellationToken
    )
    {
        var sql = $"""
            select r.id, e.id, e.name, h.name, r.state, r.priority, r.errors, r.max_errors, e.raised_at, r.run_at,
                r.finished_at, r.reason, {LastError("r.id")}, r.blocking, r.progress, r.progress_message, e.tenant
            from (select r.* {page} order by r.id desc limit {limit}) r
            join {dialect.Events} e on e.seq = r.id / 100000
            join outbox.subscription s on s.id = r.id % 100000
            join outbox.handler h on h.id = s.handler_id
            order by r.id desc
            """;
        return await dialect.QueryAsync(sql, page.Values, ReadRequest, cancellationToken);
    }

    public async Task<(long Count, long LastId)> CountAsync(Selection selection, CancellationToken cancellationToken)
    {
        var all = new SelectionSql(selection, dialect);
        var sql = $"select count(*), coalesce(max(r.id), 0) {all}";
        var rows = await dialect.QueryAsync(
            sql,
            all.Values,
            row => (row.GetInt64(0), row.GetInt64(1)),
            cancellationToken
        );
        return rows[0];
    }

    public async Task<long[]> ListIdsAsync(
        Selection selection,
        long after,
        long last,
        int limit,
        CancellationToken cancellationToken
    )
    {
        var step = new SelectionSql(selection, dialect)
            .Where(after, value => $"r.id > {value}")
            .Where(last, value => $"r.id <= {value}");
        var direction = selection.NewestFirst ? "desc" : "";
        var sql = $"select r.id {step} order by r.id {direction} limit {limit}";
        var ids = await dialect.QueryAsync(sql, step.Values, row => row.GetInt64(0), cancellationToken);
        return [.. ids];
    }

    public async Task<IReadOnlyList<DeadGroup>> GetDeadGroupsAsync(
        Selection selection,
        CancellationToken cancellationToken
    )
    {
        var dead = new SelectionSql(selection, dialect);
        var sql = $"""
            select h.name, g.error_type, g.total, g.first_at, g.last_at, {LastError("g.newest")}
            from (
                select s.handler_id, d.error_type, count(*) as total, min(d.finished_at) as first_at,
                    max(d.finished_at) as last_at, max(d.id) as newest
                from (
                    select r.id, r.finished_at, (
                        select a.error_type
                        from outbox.attempt_log a
                        where a.request_id = r.id
                        order by a.seq desc
                        limit 1
                    ) as error_type
                    {dead}
                ) d
                join outbox.subscription s on s.id = d.id % 100000
                group by s.handler_id, d.error_type
            ) g
            join outbox.handler h on h.id = g.handler_id
            order by g.total desc, h.name, g.error_type
            """;
        return await dialect.QueryAsync(
            sql,
            dead.Values,
            row => new DeadGroup
            {
                HandlerName = row.GetString(0),
                ErrorType = row.OrNull<string>(1) ?? "",
                Count = row.GetInt64(2),
                FirstDiedAt = At(row, 3),
                LastDiedAt = At(row, 4),
                LastError = row.OrNull<string>(5) ?? "",
            },
            cancellationToken
        );
    }

    public async Task<EventDetails?> GetEventAsync(Guid eventId, CancellationToken cancellationToken)
    {
        const string Columns = "name, data, headers, key, entity_name, entity_id, correlation_id, raised_at, tenant";
        var eventSql = $"""
            select {Columns}, processed_at, {ErasedAt} from {dialect.Events} e where id = $1
            union all
            select {Columns}, null, null from {dialect.Unprocessed} e where id = $1
            limit 1
            """;
        var attemptsSql = $"""
            select a.request_id, a.attempt, a.worker, a.error_type, a.error, a.failed_at
            from {dialect.Events} e
            join outbox.attempt_log a on a.request_id between e.seq * 100000 and e.seq * 100000 + 99999
            where e.id = $1
            order by a.seq desc
            limit 1000
            """;
        var editsSql = $"""
            select p.request_id, p.edited_at, p.actor, p.data
            from {dialect.Events} e
            join outbox.payload_edit p on p.request_id between e.seq * 100000 and e.seq * 100000 + 99999
            where e.id = $1
            order by p.request_id, p.number
            """;

        // The event is read first, so one that shows as fanned out also shows its requests. Its lists are filled after.
        var requests = new List<RequestDetails>();
        var attempts = new List<FailedAttempt>();
        var edits = new List<PayloadEdit>();
        var events = await dialect.QueryAsync(
            eventSql,
            [eventId],
            row => ReadEvent(eventId, row, requests, attempts, edits),
            cancellationToken
        );
        if (events is not [var found])
        {
            return null;
        }

        var ofEvent = new Selection(new RequestFilter { EventId = eventId });
        var newestRequests = await SearchAsync(ofEvent, RequestIds.PerEvent, before: null, cancellationToken);
        requests.AddRange(newestRequests.Reverse());
        var newestAttempts = await dialect.QueryAsync(attemptsSql, [eventId], ReadAttempt, cancellationToken);
        attempts.AddRange(Enumerable.Reverse(newestAttempts));
        edits.AddRange(await dialect.QueryAsync(editsSql, [eventId], ReadEdit, cancellationToken));
        return found;
    }

    /// <summary>
    /// One statement, so that a handler that raises the next event as it finishes never makes the whole look finished.
    /// </summary>
    public async Task<CorrelationProgress> GetProgressAsync(string correlationId, CancellationToken cancellationToken)
    {
        var requests = new SelectionSql(new Selection(new RequestFilter { CorrelationId = correlationId }), dialect);
        var sql = $"""
            select r.state, count(*) {requests} group by r.state
            union all select 'processed', count(*) from {dialect.Events} e where correlation_id = $1
            union all select 'unprocessed', count(*) from {dialect.Unprocessed} e where correlation_id = $1
            """;
        var rows = await dialect.QueryAsync(
            sql,
            requests.Values,
            row => (row.GetString(0), row.GetInt64(1)),
            cancellationToken
        );
        var counts = rows.ToDictionary(StringComparer.OrdinalIgnoreCase);
        return new CorrelationProgress
        {
            Events = counts["processed"] + counts["unprocessed"],
            Unprocessed = counts["unprocessed"],
            Requests = Enum.GetValues<RequestState>()
                .ToDictionary(state => state, state => counts.GetValueOrDefault(state.ToString())),
        };
    }

    private static string LastError(string requestId) =>
        $"(select a.error from outbox.attempt_log a where a.request_id = {requestId} order by a.seq desc limit 1)";

    private DateTimeOffset At(DbDataReader row, int column) => dialect.Time(row, column)!.Value;

    private RequestDetails ReadRequest(DbDataReader row) =>
        new()
        {
            Id = row.GetInt64(0),
            EventId = row.GetGuid(1),
            EventName = row.GetString(2),
            HandlerName = row.GetString(3),
            State = Enum.Parse<RequestState>(row.GetString(4), ignoreCase: true),
            Priority = row.GetInt32(5),
            Errors = row.GetInt32(6),
            MaxErrors = row.GetInt32(7),
            RaisedAt = At(row, 8),
            RunAt = At(row, 9),
            FinishedAt = dialect.Time(row, 10),
            Reason = row.OrNull<string>(11),
            LastError = row.OrNull<string>(12),
            Blocking = row.GetBoolean(13),
            Progress = row.IsDBNull(14) ? null : row.GetDouble(14),
            ProgressMessage = row.OrNull<string>(15),
            Tenant = row.OrNull<string>(16),
        };

    private EventDetails ReadEvent(
        Guid id,
        DbDataReader row,
        IReadOnlyList<RequestDetails> requests,
        IReadOnlyList<FailedAttempt> attempts,
        IReadOnlyList<PayloadEdit> edits
    ) =>
        new()
        {
            Id = id,
            Name = row.GetString(0),
            Data = row.GetString(1),
            Headers = EventHeaders.Read(row.OrNull<string>(2)),
            Key = row.OrNull<string>(3),
            EntityName = row.OrNull<string>(4),
            EntityId = row.OrNull<string>(5),
            CorrelationId = row.OrNull<string>(6),
            RaisedAt = At(row, 7),
            Tenant = row.OrNull<string>(8),
            ProcessedAt = dialect.Time(row, 9),
            Requests = requests,
            Attempts = attempts,
            Edits = edits,
            ErasedAt = dialect.Time(row, 10),
        };

    private PayloadEdit ReadEdit(DbDataReader row) =>
        new()
        {
            RequestId = row.GetInt64(0),
            EditedAt = At(row, 1),
            Actor = row.GetString(2),
            Data = row.GetString(3),
        };

    private FailedAttempt ReadAttempt(DbDataReader row) =>
        new()
        {
            RequestId = row.GetInt64(0),
            Attempt = row.GetInt32(1),
            Worker = row.OrNull<string>(2),
            ErrorType = row.GetString(3),
            Error = row.GetString(4),
            FailedAt = At(row, 5),
        };
}

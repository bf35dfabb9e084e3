using System.Data.Common;

namespace Outbox.Storage.Sql;

// The reports on sagas.
internal sealed partial class ReportStore
{
    private const int MostSagaRequests = 1000;

    private const string SagaColumns = """
        h.name, s.id, s.tenant, s.state, s.started_at, s.updated_at, s.finished_at, s.steps, s.ignored, s.seq
        """;

    private const string OfSaga = "s.id = $1 and s.handler_id = $2 and s.tenant = $3";

    public async Task<IReadOnlyList<(long Seq, SagaSummary Saga)>> SearchSagasAsync(
        SagaFilter filter,
        int? handlerId,
        int limit,
        long? after,
        CancellationToken cancellationToken
    )
    {
        var (direction, beyond) = filter.OlderThan is null ? ("desc", "<") : ("asc", ">");
        (object? Value, string Condition)[] possible =
        [
            (handlerId, "handler_id ="),
            (filter.Id, "id ="),
            (filter.Tenant, "tenant ="),
            (filter.OlderThan, $"started_at <= {dialect.Now} -"),
            (after, $"seq {beyond}"),
        ];
        var given = Array.FindAll(possible, part => part.Value is not null);
        var conditions = string.Concat(given.Select((part, i) => $" and {part.Condition} ${i + 1}"));

        // The index by age has each state apart. With an id, the primary key is quicker, so that index is hidden.
        var (stateColumn, seqColumn) = filter.Id is null ? ("state", "seq") : ("state || ''", "seq + 0");
        var order = $"order by {seqColumn} {direction} limit {limit}";
        var states = filter.State is { } only ? [only] : Enum.GetValues<SagaState>();
        var pages = states.Select(state =>
            $"""
                select * from (
                    select seq, id, handler_id, tenant, state, started_at, updated_at, finished_at, steps, ignored
                    from outbox.saga
                    where {stateColumn} = '{state.ToString().ToLowerInvariant()}'{conditions}
                    {order}
                ) page
                """
        );
        var sql = $"""
            select {SagaColumns}
            from ({string.Join(" union all ", pages)}) s
            join outbox.handler h on h.id = s.handler_id
            {order}
            """;
        return await dialect.QueryAsync(
            sql,
            Array.ConvertAll(given, part => part.Value),
            row => (row.GetInt64(9), ReadSaga(row)),
            cancellationToken
        );
    }

    public async Task<SagaDetails?> GetSagaAsync(
        int handlerId,
        string id,
        string tenant,
        CancellationToken cancellationToken
    )
    {
        const string SagaSql = $"""
            select {SagaColumns}, s.data
            from outbox.saga s
            join outbox.handler h on h.id = s.handler_id
            where {OfSaga}
            """;
        const string StepsSql = $"""
            select number, event_id, event_name, ran_at, ignored
            from outbox.saga_step s
            where {OfSaga} and number <= $4
            order by number
            """;
        object?[] address = [id, handlerId, tenant];
        var sagas = await dialect.QueryAsync(
            SagaSql,
            address,
            row => (ReadSaga(row), row.GetString(10)),
            cancellationToken
        );
        if (sagas is not [var (saga, data)])
        {
            return null;
        }

        // Only the steps that led to the data, since another may have run meanwhile.
        var lastStep = saga.StepsRun + saga.StepsIgnored;
        var timeouts = await ReadSagaRequestsAsync(address, "timeout is not null", cancellationToken);
        var others = await ReadSagaRequestsAsync(address, "timeout is null", cancellationToken);
        return new SagaDetails
        {
            Saga = saga,
            Data = data,
            Steps = await dialect.QueryAsync(StepsSql, [.. address, lastStep], ReadStep, cancellationToken),
            Timeouts = [.. timeouts.OrderBy(request => (request.RunAt, request.Id))],
            Unfinished = [.. others.OrderBy(request => request.Id)],
        };
    }

    private async Task<List<RequestDetails>> ReadSagaRequestsAsync(
        object?[] address,
        string condition,
        CancellationToken cancellationToken
    )
    {
        var sql = $"""
            select s.request_id
            from outbox.saga_request s
            join {dialect.Unfinished} r on r.id = s.request_id
            where {OfSaga} and ({condition}) is true
            order by s.request_id + 0
            limit {MostSagaRequests}
            """;
        var ids = await dialect.QueryAsync(sql, address, row => row.GetInt64(0), cancellationToken);
        var requests = new SelectionSql(new Selection(new RequestFilter()), dialect).Where(ids.ToArray(), list =>
            dialect.IsIn("r.id", list)
        );
        return ids.Count == 0 ? [] : await ReadRequestsAsync(requests, MostSagaRequests, cancellationToken);
    }

    private SagaSummary ReadSaga(DbDataReader row) =>
        new()
        {
            Name = row.GetString(0),
            Id = row.GetString(1),
            Tenant = row.GetString(2) is { Length: > 0 } tenant ? tenant : null,
            State = Enum.Parse<SagaState>(row.GetString(3), ignoreCase: true),
            StartedAt = At(row, 4),
            UpdatedAt = At(row, 5),
            FinishedAt = dialect.Time(row, 6),
            StepsRun = row.GetInt64(7) - row.GetInt64(8),
            StepsIgnored = row.GetInt64(8),
        };

    private SagaStep ReadStep(DbDataReader row) =>
        new()
        {
            Number = row.GetInt64(0),
            EventId = row.GetGuid(1),
            EventName = row.GetString(2),
            RanAt = At(row, 3),
            Ignored = row.GetBoolean(4),
        };
}

namespace Outbox.Storage.Sql;

/// <summary>The reports on the outbox as a whole.</summary>
internal sealed partial class ReportStore
{
    public async Task<IReadOnlyList<StoredHandler>> GetHandlersAsync(CancellationToken cancellationToken) =>
        await dialect.QueryAsync(
            "select id, name, former_names, uid from outbox.handler",
            [],
            StoredHandler.Read,
            cancellationToken
        );

    public async Task<IReadOnlyList<string>> FindUnservedAsync(CancellationToken cancellationToken) =>
        await dialect.QueryAsync(
            $"""
            select distinct h.name
            from outbox.subscription s
            join outbox.handler h on h.id = s.handler_id
            where not exists (select 1 from outbox.heartbeat w where w.expires_at > {dialect.Now} and {dialect.Serves})
                and (not s.retired or {dialect.HasReady})
            order by 1
            """,
            [],
            row => row.GetString(0),
            cancellationToken
        );

    /// <summary>
    /// Reads the unfinished requests once, and none of the history, so its cost follows the backlog alone.
    /// </summary>
    public async Task<OutboxStats> GetStatsAsync(CancellationToken cancellationToken)
    {
        var backlog = await dialect.QueryBacklogAsync(
            $"select {dialect.Now}, count(*), min(raised_at) from {dialect.Unprocessed} e where seq > 0",
            row => (At(row, 0), row.GetInt64(1), dialect.Time(row, 2)),
            cancellationToken
        );
        var (now, unprocessed, oldest) = backlog[0];
        var unserved = await FindUnservedAsync(cancellationToken);
        var events = await GetEventNamesByHandlerAsync(cancellationToken);
        var unsubscribed = await CountUnsubscribedAsync(cancellationToken);

        var sql = $"""
            select h.id, h.name, h.paused, g.open_until is not null, b.handler_id is not null,
                coalesce(c.pending, 0), coalesce(c.running, 0), coalesce(c.dead, 0), coalesce(c.blocking, 0),
                c.due_since, c.dead_since
            from outbox.handler h
            left join outbox.gate g on g.handler_id = h.id
            left join outbox.backfill b on b.handler_id = h.id
            left join (
                select handler_id,
                    sum(total) filter (where state not in ('running', 'dead')) as pending,
                    sum(total) filter (where state = 'running') as running,
                    sum(total) filter (where state = 'dead') as dead,
                    sum(keyed) filter (where state = 'dead') as blocking,
                    min(run_at) filter (where state not in ('running', 'dead')) as due_since,
                    min(died_at) as dead_since
                from (
                    select handler_id, state, count(*) as total, count(key) as keyed, min(run_at) as run_at,
                        min({dialect.DiedAt}) as died_at
                    from {dialect.Unfinished} r
                    where id > 0
                    group by handler_id, state
                ) by_state
                group by handler_id
            ) c on c.handler_id = h.id
            order by h.name
            """;
        var handlers = await dialect.QueryBacklogAsync(
            sql,
            row => new HandlerStats
            {
                Name = row.GetString(1),
                Events = [.. events[row.GetInt32(0)]],
                Paused = row.GetBoolean(2),
                CircuitOpen = row.GetBoolean(3),
                Backfilling = row.GetBoolean(4),
                Unserved = unserved.Contains(row.GetString(1)),
                Pending = row.GetInt64(5),
                Running = row.GetInt64(6),
                Dead = row.GetInt64(7),
                Blocking = row.GetInt64(8),
                OldestDueAge = Age(now, dialect.Time(row, 9)),
                OldestDeadAge = row.IsDBNull(10) ? null : Age(now, dialect.Time(row, 10)) ?? TimeSpan.Zero,
            },
            cancellationToken
        );
        return new OutboxStats
        {
            Now = now,
            Unprocessed = unprocessed,
            OldestUnprocessedAge = Age(now, oldest),
            Handlers = handlers,
            Unsubscribed = unsubscribed.ToDictionary(),
        };
    }

    public async Task<IReadOnlyList<HandlerActivity>> GetActivityAsync(
        TimeSpan period,
        CancellationToken cancellationToken
    ) =>
        await dialect.QueryAsync(
            $"""
            select h.name, a.at, a.succeeded, a.failed, a.lag_ms
            from outbox.activity a
            join outbox.handler h on h.id = a.handler_id
            where a.at >= {dialect.Now} - $1
            order by a.at, h.name
            """,
            [period],
            row => new HandlerActivity
            {
                HandlerName = row.GetString(0),
                At = At(row, 1),
                Succeeded = row.GetInt64(2),
                Failed = row.GetInt64(3),
                Lag = TimeSpan.FromMilliseconds(row.GetInt64(4)),
            },
            cancellationToken
        );

    public async Task<IReadOnlyList<WorkerStatus>> GetWorkersAsync(CancellationToken cancellationToken)
    {
        var handlers = await GetHandlerNamesByWorkerAsync(cancellationToken);
        return await dialect.QueryAsync(
            $"""
            select w.id, w.name, w.started_at, w.expires_at, w.expires_at > {dialect.Now} as alive, w.stopped,
                (select count(*) from {dialect.Unfinished} r where r.state = 'running' and r.worker_id = w.id)
            from outbox.heartbeat w
            order by alive desc, w.started_at desc
            """,
            [],
            row => new WorkerStatus
            {
                Name = row.GetString(1),
                Handlers = [.. handlers[row.GetInt32(0)]],
                StartedAt = At(row, 2),
                LeaseEndsAt = At(row, 3),
                Alive = row.GetBoolean(4),
                Stopped = row.GetBoolean(5),
                Running = row.GetInt64(6),
            },
            cancellationToken
        );
    }

    public async Task<IReadOnlyList<AdminChange>> GetChangesAsync(int limit, CancellationToken cancellationToken) =>
        await dialect.QueryAsync(
            "select at, actor, action, target, total from outbox.change_log order by id desc limit $1",
            [limit],
            row => new AdminChange
            {
                ChangedAt = At(row, 0),
                Actor = row.GetString(1),
                Action = row.GetString(2),
                Target = row.GetString(3),
                Requests = row.IsDBNull(4) ? null : row.GetInt64(4),
            },
            cancellationToken
        );

    private async Task<ILookup<int, string>> GetEventNamesByHandlerAsync(CancellationToken cancellationToken)
    {
        var subscriptions = await dialect.QueryAsync(
            "select handler_id, event_name from outbox.subscription where not retired order by event_name",
            [],
            row => (HandlerId: row.GetInt32(0), EventName: row.GetString(1)),
            cancellationToken
        );
        return subscriptions.ToLookup(subscription => subscription.HandlerId, subscription => subscription.EventName);
    }

    private Task<List<(string EventName, long Count)>> CountUnsubscribedAsync(CancellationToken cancellationToken)
    {
        var matchesPattern = dialect.Matches("u.name");
        var sql = $"""
            select u.name, u.total
            from outbox.unsubscribed u
            where not exists (
                select 1
                from outbox.subscription s
                where not s.retired and case when s.regex is null then s.event_name = u.name else {matchesPattern} end
            )
            """;
        return dialect.QueryAsync(sql, [], row => (row.GetString(0), row.GetInt64(1)), cancellationToken);
    }

    private async Task<ILookup<int, string>> GetHandlerNamesByWorkerAsync(CancellationToken cancellationToken)
    {
        var sql = $"""
            select distinct w.id, h.name
            from outbox.heartbeat w
            join outbox.subscription s on {dialect.Serves}
            join outbox.handler h on h.id = s.handler_id
            order by h.name
            """;
        var rows = await dialect.QueryAsync(
            sql,
            [],
            row => (Worker: row.GetInt32(0), Handler: row.GetString(1)),
            cancellationToken
        );
        return rows.ToLookup(served => served.Worker, served => served.Handler);
    }

    private static TimeSpan? Age(DateTimeOffset now, DateTimeOffset? since) => since <= now ? now - since : null;
}

using System.Data.Common;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class FanOutStore(Database database, ChangeCheck changeCheck) : IFanOutStore
{
    /// <summary>
    /// The waiting events, without the skipped ones and those that must not pass them because they have the same key.
    /// </summary>
    private const string FindNext = """
        select seq, id
        from outbox_event indexed by outbox_event_unprocessed
        where processed_at is null
            and id not in (select value from json_each($2))
            and (key in (
                select key
                from outbox_event
                where id in (select value from json_each($2)) and +processed_at is null
            )) is not true
        order by seq
        limit $1
        """;

    /// <summary>Leaves out events that an ordered handler's backfill will reach, so that they stay in order.</summary>
    private static readonly string FanOut = MakeRequests(
        """
        e.seq in (select value from json_each($2))
        and not (s.ordered and exists (
            select 1
            from outbox_backfill b
            where b.handler_id = s.handler_id and b.after_seq < e.seq and b.since <= e.raised_at
        ))
        """
    );

    private const string CountUnsubscribed = $"""
        insert into outbox_unsubscribed
        select name, count(*)
        from outbox_event e
        where seq in (select value from json_each($1))
        group by name
        having not exists (select 1 from outbox_subscription s where {Subscribes})
        on conflict do update set total = total + excluded.total
        """;

    /// <summary>EF Core supplies REGEXP.</summary>
    private const string Subscribes =
        "not s.retired and iif(s.regex is null, s.event_name = e.name, e.name regexp s.regex)";

    private const string MarkProcessed =
        "update outbox_event set processed_at = $2 where seq in (select value from json_each($1))";

    private const string ReadBackfills = """
        select handler_id, since, after_seq, (
            select max(seq)
            from (
                select seq
                from outbox_event
                where seq > after_seq and processed_at is not null
                order by seq
                limit $1
            )
        )
        from outbox_backfill
        """;

    private static readonly string BackfillStep = MakeRequests(
        $"""
        e.seq > $4 and e.seq <= $5 and e.processed_at is not null and e.raised_at >= $3 and s.handler_id = $2
        and not exists (select 1 from outbox_erased_event x where x.id = e.id)
        and (e.entity_name glob '{ISagaStore.Prefix}*') is not true -- a timeout is for its saga alone
        and not exists (
            select 1
            from outbox_request had
            where had.id between e.seq * 100000 and e.seq * 100000 + 99999 and +had.handler_id = $2
        )
        """
    );

    private const string AdvanceBackfill = "update outbox_backfill set after_seq = $2 where handler_id = $1";

    private const string EndBackfills = """
        delete from outbox_backfill
        where not exists (select 1 from outbox_event where seq > after_seq and processed_at is not null)
        """;

    /// <summary>Unblocks the oldest request of each changed key, unless another request still holds that key.</summary>
    private const string UnblockKeys = """
        update outbox_request
        set state = case when run_at > $1 then 'scheduled' else 'ready' end
        where id in (
            select (
                select min(b.id)
                from outbox_request b
                where b.state = 'blocked' and b.handler_id = k.handler_id and b.key = k.key
            )
            from outbox_changed_key k
            where not exists (
                select 1
                from outbox_request h
                where h.handler_id = k.handler_id and h.key = k.key and h.state <> 'blocked'
            )
        )
        returning state = 'ready'
        """;

    private const string ForgetChangedKeys = "delete from outbox_changed_key where true";

    private const string ReadyDue = """
        update outbox_request
        set state = 'ready'
        where id in (
            select id
            from outbox_request
            where state = 'scheduled' and run_at <= $1
            order by run_at
            limit $2
        )
        """;

    private const string NextDue = "select min(run_at) - $1 from outbox_request where state = 'scheduled'";

    public Task<FanOutResult> FanOutAsync(int worker, int limit, CancellationToken cancellationToken) =>
        FanOutExceptAsync(worker, limit, [], cancellationToken);

    /// <summary>Never hands off: a claim costs no round trip here, so there is nothing to save.</summary>
    public Task<FanOutResult?> TryHandOffAsync(
        int worker,
        int limit,
        HandOffOffer offer,
        CancellationToken cancellationToken
    ) => Task.FromResult<FanOutResult?>(null);

    public Task<FanOutResult> FanOutExceptAsync(
        int worker,
        int limit,
        IReadOnlyList<Guid> skipped,
        CancellationToken cancellationToken
    ) => database.WriteAsync(session => RunRound(session, limit, skipped), cancellationToken);

    public Task<Guid?> FindNextAsync(IReadOnlyList<Guid> skipped, CancellationToken cancellationToken) =>
        database.ReadAsync(
            session => session.Query<Guid?>(row => row.GetGuid(1), FindNext, 1, skipped).FirstOrDefault(),
            cancellationToken
        );

    public string StatementToDelete(Guid eventId) => $"delete from outbox_event where id = '{eventId}'";

    /// <summary>SQLite cannot signal another process, which finds the events by polling.</summary>
    public Task AnnounceAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    private FanOutResult RunRound(Session session, int limit, IReadOnlyList<Guid> skipped)
    {
        changeCheck.RequireUnchanged(session);
        var picked = session.Query(row => row.GetInt64(0), FindNext, limit, skipped);
        var ready = CountReady(session, FanOut, session.Now, picked);
        session.Execute(CountUnsubscribed, picked);
        var events = session.Execute(MarkProcessed, picked, session.Now);

        var backfills = session.Query(Backfill.Read, ReadBackfills, limit * 2);
        foreach (var (handlerId, since, afterSeq, lastSeq) in backfills)
        {
            ready += CountReady(session, BackfillStep, session.Now, handlerId, since, afterSeq, lastSeq);
            session.Execute(AdvanceBackfill, handlerId, lastSeq);
        }

        var endedBackfills = session.Execute(EndBackfills);
        ready += CountReady(session, UnblockKeys, session.Now);
        session.Execute(ForgetChangedKeys);

        var due = session.Execute(ReadyDue, session.Now, limit);
        var nextDueMs = session.Scalar(NextDue, session.Now);
        var more = events == limit || due == limit || backfills.Count > endedBackfills;
        TimeSpan? nextDueIn = nextDueMs is null ? null : TimeSpan.FromMilliseconds(nextDueMs.Value);
        return new FanOutResult(events, ready + due, more, nextDueIn);
    }

    private static int CountReady(Session session, string sql, params ReadOnlySpan<object?> values) =>
        session.Query(row => row.GetInt32(0), sql, values).Sum();

    /// <summary>
    /// One request for each event and handler, however many of the handler's subscriptions match.
    /// A delayed request holds up its key if the key is ordered, but not if it is only rate limited.
    /// </summary>
    private static string MakeRequests(string condition) =>
        $"""
            insert into outbox_request
                (id, subscription_id, handler_id, priority, size, max_errors, state, key, run_at, finished_at, tenant)
            select seq * 100000 + subscription_id, subscription_id, handler_id, priority, size, max_errors,
                case
                    when canceled then 'canceled'
                    when key is not null then 'blocked'
                    when run_at > $1 then 'scheduled'
                    else 'ready'
                end,
                key, run_at, iif(canceled, $1, null), tenant
            from (
                select e.seq, min(s.id) as subscription_id, s.handler_id, coalesce(e.priority, s.priority) as priority,
                    e.size, s.max_errors, e.canceled, coalesce(e.tenant, '') as tenant,
                    iif(
                        not e.canceled and (s.ordered or (s.paced and coalesce(e.run_at, 0) <= $1)), e.key, null
                    ) as key,
                    coalesce(e.run_at, e.raised_at) as run_at
                from outbox_event e
                cross join outbox_subscription s on {Subscribes}
                where {condition}
                group by e.seq, s.handler_id
            )
            returning state = 'ready'
            """;

    /// <summary>One step of a backfill: the events after <c>AfterSeq</c>, up to and including <c>LastSeq</c>.</summary>
    private readonly record struct Backfill(int HandlerId, long Since, long AfterSeq, long LastSeq)
    {
        public static Backfill Read(DbDataReader row)
        {
            var afterSeq = row.GetInt64(2);
            var lastSeq = row.IsDBNull(3) ? afterSeq : row.GetInt64(3);
            return new Backfill(row.GetInt32(0), row.GetInt64(1), afterSeq, lastSeq);
        }
    }
}

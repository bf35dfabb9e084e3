using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class FanOutStore(Database database) : IFanOutStore
{
    private const string LastOfBatch = "select max(seq) from (select seq from outbox_event where processed_at is null order by seq limit $1)";

    private const string MakeRequests = """
        insert into outbox_request (id, subscription_id, handler_id, priority, size, max_errors, state, key, run_at)
        select e.seq * 100000 + s.id, s.id, s.handler_id, coalesce(e.priority, s.priority), e.size, s.max_errors,
            case when s.ordered and e.key is not null then 'blocked' when e.run_at > $2 then 'scheduled' else 'ready' end,
            case when s.ordered then e.key end, coalesce(e.run_at, e.raised_at)
        from outbox_event e indexed by outbox_event_unprocessed cross join outbox_subscription s on s.event_name = e.name and not s.retired
        where e.processed_at is null and e.seq <= $1
        returning state = 'ready'
        """;

    private const string MarkProcessed = "update outbox_event indexed by outbox_event_unprocessed set processed_at = $2 where processed_at is null and seq <= $1";

    private const string AdmitHeads = """
        update outbox_request set state = case when run_at > $1 then 'scheduled' else 'ready' end
        where id in (
            select (select min(b.id) from outbox_request b where b.state = 'blocked' and b.handler_id = k.handler_id and b.key = k.key)
            from outbox_changed_key k
            where not exists (select 1 from outbox_request h where h.handler_id = k.handler_id and h.key = k.key and h.state <> 'blocked'))
        returning state = 'ready'
        """;

    private const string ForgetKeys = "delete from outbox_changed_key where true";

    private const string ReadyDue = """
        update outbox_request set state = 'ready'
        where id in (select id from outbox_request where state = 'scheduled' and run_at <= $1 order by run_at limit $2)
        """;

    private const string NextDue = "select min(run_at) - $1 from outbox_request where state = 'scheduled'";

    public Task<FanOutResult> FanOutAsync(int worker, int limit, CancellationToken cancellationToken) => database.WriteAsync(
        session =>
        {
            var last = session.Scalar(LastOfBatch, limit) ?? 0;
            var ready = session.Query(row => row.GetInt32(0), MakeRequests, last, session.Now).Sum();
            var events = session.Execute(MarkProcessed, last, session.Now);

            ready += session.Query(row => row.GetInt32(0), AdmitHeads, session.Now).Sum();
            session.Execute(ForgetKeys);

            var due = session.Execute(ReadyDue, session.Now, limit);
            var next = session.Scalar(NextDue, session.Now);
            return new FanOutResult(events, ready + due, events == limit || due == limit, next is null ? null : TimeSpan.FromMilliseconds(next.Value));
        },
        cancellationToken);

    /// <summary>SQLite cannot signal another process, which finds the events by polling.</summary>
    public Task AnnounceAsync(CancellationToken cancellationToken) => Task.CompletedTask;
}

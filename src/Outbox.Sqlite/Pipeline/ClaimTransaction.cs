using System.Data.Common;
using System.Text;
using Outbox.Events;
using Outbox.Leases;
using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>One claim. As the only writer it can read, choose and then lease, with no row locks.</summary>
internal sealed class ClaimTransaction(Session session, ClaimQuery query)
{
    private const string Paused = "select id from outbox_handler where paused";

    private const string ReadyHead = """
        select priority, id, size from outbox_request
        where state = 'ready' and subscription_id = $1 and (errors > 0) = $3 order by priority, id limit $2
        """;

    private const string SuspectHead = """
        select crashes, id, size from outbox_request
        where state = 'suspect' and subscription_id = $1 and (errors > 0) = $3 and +run_at <= $4
        order by crashes, id limit $2
        """;

    private const string Lease = """
        update outbox_request set state = 'running', worker_id = $1, lease = $2, progress = null,
            progress_message = null where id in (select value from json_each($3))
        """;

    private const string ReadLeased = """
        select r.id, r.priority, r.errors, r.crashes, e.id, e.name, e.data, e.headers, e.key, e.entity_name,
            e.entity_id, e.correlation_id, e.raised_at
        from outbox_request r cross join outbox_event e on e.seq = r.id / 100000
        where r.state = 'running' and r.worker_id = $1 and r.lease = $2
        """;

    private const string HasKeys =
        "select 1 from outbox_request where state = 'running' and worker_id = $1 and lease = $2 and +key is not null";

    private readonly Dictionary<int, SharedLimitCheck> _limitChecks = [];

    public ClaimResult Claim()
    {
        if (!session.Exists(WorkerStore.IsAlive, query.Worker, session.Now))
        {
            return new ClaimResult([], More: false);
        }

        var paused = session.Query(row => row.GetInt32(0), Paused);
        var heads = query
            .Handlers.Where(handler => !paused.Contains(handler.HandlerId))
            .SelectMany(Heads)
            .OrderBy(head => head.Order)
            .Take(query.Limit)
            .ToList();
        var bytes = 0L;
        var taken = heads
            .TakeWhile(head => (bytes += head.Size) - head.Size < query.MaxBytes)
            .Where(head => _limitChecks.GetValueOrDefault(head.HandlerId)?.Passes(head.Order.Id) != false)
            .ToList();

        var waitMs = _limitChecks.Min(limits =>
            limits.Value.Charge([
                .. taken.Where(head => head.HandlerId == limits.Key).Select(head => (head.Order.Id, head.IsRetry)),
            ])
        );
        session.Execute(Lease, query.Worker, query.Lease, taken.ConvertAll(head => head.Order.Id));
        return new ClaimResult(
            session.Query(ReadRequest, ReadLeased, query.Worker, query.Lease),
            More: heads.Count == query.Limit || taken.Count < heads.Count,
            SharedLimits.Wait(waitMs),
            _limitChecks.Values.Any(limits => limits.KeysChanged),
            session.Exists(HasKeys, query.Worker, query.Lease)
        );
    }

    private List<Head> Heads(HandlerQuota handler)
    {
        List<Head> Lane(bool isRetry, int most) =>
            [
                .. handler
                    .Subscriptions.SelectMany(subscription =>
                        session.Query(
                            row => new Head(
                                (row.GetInt32(0), row.GetInt64(1)),
                                row.GetInt32(2),
                                handler.HandlerId,
                                isRetry
                            ),
                            query.Suspects ? SuspectHead : ReadyHead,
                            subscription,
                            most,
                            isRetry,
                            session.Now
                        )
                    )
                    .OrderBy(head => head.Order)
                    .Take(most),
            ];

        var (firsts, retries) = (Lane(isRetry: false, handler.Limit), Lane(isRetry: true, handler.Limit));
        var limits =
            handler.SharedLimits is null || firsts.Count + retries.Count == 0
                ? null
                : _limitChecks[handler.HandlerId] = new SharedLimitCheck(
                    session,
                    query.Worker,
                    handler.HandlerId,
                    handler.SharedLimits
                );
        return
        [
            .. firsts
                .Concat(retries.Take(limits?.MostRetries ?? handler.Limit))
                .OrderBy(head => head.Order)
                .Take(Math.Min(handler.Limit, limits?.Most ?? handler.Limit)),
        ];
    }

    private ClaimedRequest ReadRequest(DbDataReader row) =>
        new(
            row.GetInt64(0),
            query.Lease,
            row.GetInt32(1),
            row.GetInt32(2),
            row.GetInt32(3),
            new StoredEvent(
                row.GetGuid(4),
                row.GetString(5),
                Encoding.UTF8.GetBytes(row.GetString(6)),
                row.OrNull<string>(7),
                row.OrNull<string>(8),
                row.OrNull<string>(9),
                row.OrNull<string>(10),
                row.OrNull<string>(11),
                Session.Time(row, 12)!.Value
            )
        );

    private sealed record Head((int Rank, long Id) Order, int Size, int HandlerId, bool IsRetry);
}

using System.Data.Common;
using Microsoft.Data.Sqlite;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class RequestStore(Database database) : IRequestStore
{
    /// <summary>The state of a request that is given back without an error.</summary>
    public static readonly string ReadyOrSuspect = $"case when crashes >= {ClaimedRequest.CrashesBeforeIsolation} then 'suspect' else 'ready' end";

    private const string Fence = "id = $3 and +state = 'running' and worker_id = $1 and lease = $2";

    private const string IsAlive = "select 1 from outbox_heartbeat where id = $1 and expires_at > $2";

    private const string ReadyHead = "select priority, id, size from outbox_request where state = 'ready' and subscription_id = $1 order by priority, id limit $2";

    private const string SuspectHead = "select crashes, id, size from outbox_request where state = 'suspect' and subscription_id = $1 order by crashes, id limit $2";

    private const string Lease = "update outbox_request set state = 'running', worker_id = $1, lease = $2 where id in (select value from json_each($3))";

    private const string ReadLeased = """
        select r.id, r.priority, r.errors, r.crashes, e.id, e.name, cast(e.data as blob), e.headers, e.key, e.entity_name, e.entity_id, e.correlation_id, e.raised_at
        from outbox_request r cross join outbox_event e on e.seq = r.id / 100000
        where r.state = 'running' and r.worker_id = $1 and r.lease = $2
        """;

    private const string Complete = """
        update outbox_request set state = 'succeeded', finished_at = $4, key = null
        where id in (select value from json_each($3)) and +state = 'running' and worker_id = $1 and lease = $2
        """;

    private static readonly string Release = $"""
        update outbox_request
        set state = case when $5 > 0 and {ReadyOrSuspect} = 'ready' then 'scheduled' else {ReadyOrSuspect} end, run_at = iif($5 > 0, $4 + $5, run_at), worker_id = null, lease = null
        where {Fence}
        """;

    private const string Fail = $"""
        update outbox_request
        set state = $6, errors = $7, max_errors = $8, crashes = 0, reason = $9, finished_at = iif($6 in ('dead', 'succeeded'), $4, null),
            run_at = iif($6 in ('dead', 'succeeded'), run_at, $4 + $5), key = iif($6 = 'succeeded', null, key)
        where {Fence}
        """;

    private const string LogAttempt = """
        insert into outbox_attempt (request_id, failed_at, attempt, worker, error_type, error)
        values ($1, $2, $3, (select name from outbox_heartbeat where id = $4), $5, $6)
        """;

    private const string DiedUnderLease = "select 1 from outbox_request where id = $3 and state = 'dead' and worker_id = $1 and lease = $2";

    public Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken) => database.WriteAsync(
        session =>
        {
            if (!session.Exists(IsAlive, query.Worker, session.Now))
            {
                return new ClaimResult([], More: false);
            }

            var heads = query.Handlers.SelectMany(handler => Heads(session, handler, query.Suspects)).Order().Take(query.Limit).ToList();
            var bytes = 0L;
            var ids = heads.TakeWhile(head => (bytes += head.Size) - head.Size < query.MaxBytes).Select(head => head.Id).ToList();
            session.Execute(Lease, query.Worker, query.Lease, ids);
            return new ClaimResult(session.Query(row => ReadRequest(row, query.Lease), ReadLeased, query.Worker, query.Lease), heads.Count == query.Limit || ids.Count < heads.Count);
        },
        cancellationToken);

    public Task<IReadOnlySet<long>> RecordAsync(int worker, IReadOnlyList<Outcome> outcomes, CancellationToken cancellationToken) => database.WriteAsync<IReadOnlySet<long>>(
        session =>
        {
            foreach (var claim in outcomes.Where(outcome => outcome is { Kind: OutcomeKind.Succeeded, Failure: null }).GroupBy(outcome => outcome.Request.Lease, outcome => outcome.Request.Id))
            {
                session.Execute(Complete, worker, claim.Key, claim.ToList(), session.Now);
            }

            foreach (var outcome in outcomes.Where(outcome => outcome.Kind == OutcomeKind.Released))
            {
                session.Execute(Release, worker, outcome.Request.Lease, outcome.Request.Id, session.Now, outcome.Delay);
            }

            return outcomes.Where(outcome => outcome.Failure is { } failure && RecordFailure(session, worker, outcome, failure)).Select(outcome => outcome.Request.Id).ToHashSet();
        },
        cancellationToken);

    public async ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken) => await database.WaitForTurnAsync(cancellationToken);

    /// <summary>SQLite cannot end another connection's transaction, so there is nothing to tag or abort.</summary>
    public Task TagAsync(DbTransaction transaction, int worker, long request, CancellationToken cancellationToken) => Task.CompletedTask;

    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) => Task.CompletedTask;

    public Task<bool> CompleteAsync(DbTransaction transaction, int worker, ClaimedRequest request, CancellationToken cancellationToken)
    {
        var session = new Session((SqliteConnection)transaction.Connection!, (SqliteTransaction)transaction);
        return Task.FromResult(session.Execute(Complete, worker, request.Lease, new[] { request.Id }, session.Now) > 0);
    }

    private static IEnumerable<(int Rank, long Id, int Size)> Heads(Session session, HandlerShare handler, bool suspects) => handler.Subscriptions
        .SelectMany(subscription => session.Query(row => (row.GetInt32(0), row.GetInt64(1), row.GetInt32(2)), suspects ? SuspectHead : ReadyHead, subscription, handler.Limit))
        .Order()
        .Take(handler.Limit);

    private static ClaimedRequest ReadRequest(DbDataReader row, long lease) => new(
        row.GetInt64(0), lease, row.GetInt32(1), row.GetInt32(2), row.GetInt32(3),
        new StoredEvent(
            row.GetGuid(4), row.GetString(5), row.GetFieldValue<byte[]>(6), row.OrNull<string>(7), row.OrNull<string>(8),
            row.OrNull<string>(9), row.OrNull<string>(10), row.OrNull<string>(11), DateTimeOffset.FromUnixTimeMilliseconds(row.GetInt64(12))));

    /// <summary>Returns whether the request is dead. It keeps its lease token, so that a repeated call gives the same answer.</summary>
    private static bool RecordFailure(Session session, int worker, Outcome outcome, Failure failure)
    {
        var request = outcome.Request;
        var state = outcome.Kind switch
        {
            OutcomeKind.Dead => "dead",
            OutcomeKind.Succeeded => "succeeded",
            _ => outcome.Delay > TimeSpan.Zero ? "scheduled" : "ready",
        };
        if (session.Execute(Fail, worker, request.Lease, request.Id, session.Now, outcome.Delay, state, failure.Errors, failure.MaxErrors, failure.Reason) > 0)
        {
            session.Execute(LogAttempt, request.Id, session.Now, request.Errors + 1, worker, failure.ErrorType, failure.Error);
        }

        return session.Exists(DiedUnderLease, worker, request.Lease, request.Id);
    }
}

using System.Data.Common;
using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>One claim. As the only writer it can read, choose and then lease, with no row locks.</summary>
internal sealed class ClaimTransaction(Session session, ClaimQuery query)
{
    private const string PausedHandlers = "select id from outbox_handler where paused";

    private const string NextReady = """
        select priority, id, size
        from outbox_request
        where state = 'ready' and subscription_id = $1 and (errors > 0) = $3
        order by priority, id
        limit $2
        """;

    private const string NextSuspects = """
        select crashes, id, size
        from outbox_request
        where state = 'suspect' and subscription_id = $1 and (errors > 0) = $3 and +run_at <= $4
        order by crashes, id
        limit $2
        """;

    private const string Lease = """
        update outbox_request
        set state = 'running', worker_id = $1, lease = $2, progress = null, progress_message = null
        where id in (select value from json_each($3))
        """;

    private const string ReadLeased = """
        select r.id, r.priority, r.errors, r.crashes,
            e.id, e.name, e.data, e.headers, e.key, e.entity_name, e.entity_id, e.correlation_id, e.raised_at
        from outbox_request r
        cross join outbox_event e on e.seq = r.id / 100000
        where r.state = 'running' and r.worker_id = $1 and r.lease = $2
        """;

    private const string HasKeys = """
        select 1
        from outbox_request
        where state = 'running' and worker_id = $1 and lease = $2 and +key is not null
        """;

    private readonly Dictionary<int, SharedLimitCheck> _limitChecks = [];

    public ClaimResult Claim()
    {
        if (!session.Exists(WorkerStore.IsAlive, query.Worker, session.Now))
        {
            return new ClaimResult([], More: false);
        }

        var paused = session.Query(row => row.GetInt32(0), PausedHandlers);
        var candidates = query
            .Handlers.Where(handler => !paused.Contains(handler.HandlerId))
            .SelectMany(FindCandidates)
            .OrderBy(candidate => candidate.Order)
            .Take(query.Limit)
            .ToList();
        var taken = Choose(candidates);
        var waitMs = _limitChecks.Min(check => check.Value.Charge(TakenFor(check.Key, taken)));
        session.Execute(Lease, query.Worker, query.Lease, taken.ConvertAll(candidate => candidate.Id));

        var requests = session.Query(ReadRequest, ReadLeased, query.Worker, query.Lease);
        var more = candidates.Count == query.Limit || taken.Count < candidates.Count;
        var keysChanged = _limitChecks.Values.Any(check => check.KeysChanged);
        var hasKeys = session.Exists(HasKeys, query.Worker, query.Lease);
        return new ClaimResult(requests, more, SharedLimits.Wait(waitMs), keysChanged, hasKeys);
    }

    private static IReadOnlyList<(long Id, bool IsRetry)> TakenFor(int handlerId, List<Candidate> taken) =>
        [
            .. taken
                .Where(candidate => candidate.HandlerId == handlerId)
                .Select(candidate => (candidate.Id, candidate.IsRetry)),
        ];

    /// <summary>The handler's next requests, as many as its quota and its shared limits allow.</summary>
    private List<Candidate> FindCandidates(HandlerQuota handler)
    {
        var firstAttempts = ReadCandidates(handler, isRetry: false);
        var retries = ReadCandidates(handler, isRetry: true);
        SharedLimitCheck? check = null;
        if (handler.SharedLimits is not null && firstAttempts.Count + retries.Count > 0)
        {
            check = new SharedLimitCheck(session, query.Worker, handler.HandlerId, handler.SharedLimits);
            _limitChecks[handler.HandlerId] = check;
        }

        var mostRetries = check?.MostRetries ?? handler.Limit;
        var most = Math.Min(handler.Limit, check?.Most ?? handler.Limit);
        return [.. firstAttempts.Concat(retries.Take(mostRetries)).OrderBy(candidate => candidate.Order).Take(most)];
    }

    private List<Candidate> ReadCandidates(HandlerQuota handler, bool isRetry)
    {
        var sql = query.Suspects ? NextSuspects : NextReady;
        var candidates = handler.Subscriptions.SelectMany(subscription =>
            session.Query(ReadCandidate, sql, subscription, handler.Limit, isRetry, session.Now)
        );
        return [.. candidates.OrderBy(candidate => candidate.Order).Take(handler.Limit)];

        Candidate ReadCandidate(DbDataReader row) =>
            new(row.GetInt32(0), row.GetInt64(1), row.GetInt32(2), handler.HandlerId, isRetry);
    }

    /// <summary>
    /// Takes candidates in order until the byte limit is reached, except those that their key's rate holds back.
    /// </summary>
    private List<Candidate> Choose(List<Candidate> candidates)
    {
        var taken = new List<Candidate>();
        var bytes = 0L;
        foreach (var candidate in candidates)
        {
            if (bytes >= query.MaxBytes)
            {
                break;
            }

            bytes += candidate.Size;
            if (!_limitChecks.TryGetValue(candidate.HandlerId, out var check) || check.Passes(candidate.Id))
            {
                taken.Add(candidate);
            }
        }

        return taken;
    }

    private ClaimedRequest ReadRequest(DbDataReader row) =>
        new(row.GetInt64(0), query.Lease, row.GetInt32(1), row.GetInt32(2), row.GetInt32(3), EventColumns.Read(row, 4));

    /// <summary>
    /// A request that may be claimed. <c>Rank</c> is its priority or, for a suspect, its crash count.
    /// </summary>
    private sealed record Candidate(int Rank, long Id, int Size, int HandlerId, bool IsRetry)
    {
        public (int Rank, long Id) Order => (Rank, Id);
    }
}

using Outbox.Handlers;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class OutcomeStore(Database database) : IOutcomeStore
{
    /// <summary>The state of a request that is given back without an error.</summary>
    public static readonly string ReadyOrSuspect =
        $"case when crashes >= {ClaimedRequest.CrashesBeforeIsolation} then 'suspect' else 'ready' end";

    private const string IsStillLeased = "id = $3 and +state = 'running' and worker_id = $1 and lease = $2";

    public const string Complete = """
        update outbox_request
        set state = 'succeeded', finished_at = $4, key = null, progress = null, progress_message = null
        where id in (select value from json_each($3)) and +state = 'running' and worker_id = $1 and lease = $2
        """;

    private static readonly string Release = $"""
        update outbox_request
        set state = case when $5 > 0 and {ReadyOrSuspect} = 'ready' then 'scheduled' else {ReadyOrSuspect} end,
            run_at = iif($5 > 0, $4 + $5, run_at),
            worker_id = null,
            lease = null
        where {IsStillLeased}
        """;

    /// <summary>A step that failed must not hold up its saga's other events, unless they are ordered.</summary>
    private const string HoldsUpItsSaga = $"""
        key glob '{ISagaStore.Prefix}*' and not exists (
            select 1
            from outbox_subscription s, outbox_event e
            where s.id = $3 % 100000 and s.ordered and e.seq = $3 / 100000 and e.key is not null
        )
        """;

    private const string Fail = $"""
        update outbox_request
        set state = $6, errors = $7, max_errors = $8, crashes = 0, reason = $9,
            finished_at = iif($6 in ('dead', 'succeeded'), $4, null),
            run_at = iif($6 in ('dead', 'succeeded'), run_at, $4 + $5),
            key = iif($6 = 'succeeded' or $10 or ({HoldsUpItsSaga}), null, key)
        where {IsStillLeased}
        """;

    private const string LogAttempt = """
        insert into outbox_attempt_log (request_id, failed_at, attempt, worker, error_type, error)
        values ($1, $2, $3, (select name from outbox_heartbeat where id = $4), $5, $6)
        """;

    private const string DiedUnderLease =
        "select 1 from outbox_request where id = $3 and state = 'dead' and worker_id = $1 and lease = $2";

    private const string ReportToCircuit = """
        update outbox_gate
        set failures = iif($2 <> '[]', 0, failures) + $3,
            open_until = case
                when probe_id in (select value from json_each($2)) then null
                when probe_id in (select value from json_each($7)) then min(open_until, $5)
                when open_until is null and iif($2 <> '[]', 0, failures) + $3 >= $4 then $5 + $6
                else open_until
            end,
            probe_id = iif(probe_id in (select value from json_each($2)), null, probe_id)
        where handler_id = $1 and ($3 > 0 or failures > 0 or open_until is not null)
        """;

    private const string ReportProgress =
        $"update outbox_request set progress = $4, progress_message = $5 where {IsStillLeased}";

    /// <summary>No key is passed on. In one process, a round of fan-out costs no round trip.</summary>
    public Task<RecordedOutcomes> RecordAsync(
        int worker,
        IReadOnlyList<Outcome> outcomes,
        HandOffOffer offer,
        CancellationToken cancellationToken
    ) =>
        database.WriteAsync(
            session => new RecordedOutcomes { Dead = Record(session, worker, outcomes) },
            cancellationToken
        );

    public Task ReportToCircuitsAsync(
        int worker,
        IReadOnlyList<CircuitReport> reports,
        CancellationToken cancellationToken
    ) => database.WriteAsync(session => reports.Sum(report => RecordCircuit(session, report)), cancellationToken);

    public Task ReportProgressAsync(int worker, IReadOnlyList<Progress> reports, CancellationToken cancellationToken) =>
        database.WriteAsync(
            session => reports.Sum(report => RecordProgress(session, worker, report)),
            cancellationToken
        );

    /// <summary>Returns the requests that are now dead.</summary>
    private static HashSet<long> Record(Session session, int worker, IReadOnlyList<Outcome> outcomes)
    {
        var succeededByLease = outcomes
            .Where(outcome => outcome is { Kind: OutcomeKind.Succeeded, Failure: null })
            .GroupBy(outcome => outcome.Request.Lease, outcome => outcome.Request.Id);
        foreach (var succeeded in succeededByLease)
        {
            session.Execute(Complete, worker, succeeded.Key, succeeded.ToList(), session.Now);
        }

        foreach (var outcome in outcomes.Where(outcome => outcome.Kind == OutcomeKind.Released))
        {
            session.Execute(Release, worker, outcome.Request.Lease, outcome.Request.Id, session.Now, outcome.Delay);
        }

        var dead = new HashSet<long>();
        foreach (var outcome in outcomes)
        {
            if (outcome.Failure is { } failure && RecordFailure(session, worker, outcome, failure))
            {
                dead.Add(outcome.Request.Id);
            }
        }

        return dead;
    }

    /// <summary>
    /// Returns whether the request is dead. It keeps its lease token, so that a repeated call gives the same answer.
    /// </summary>
    private static bool RecordFailure(Session session, int worker, Outcome outcome, Failure failure)
    {
        var request = outcome.Request;
        var state = outcome.Kind switch
        {
            OutcomeKind.Dead => "dead",
            OutcomeKind.Succeeded => "succeeded",
            _ => outcome.Delay > TimeSpan.Zero ? "scheduled" : "ready",
        };
        var updated = session.Execute(
            Fail,
            worker,
            request.Lease,
            request.Id,
            session.Now,
            outcome.Delay,
            state,
            failure.Errors,
            failure.MaxErrors,
            failure.Reason,
            failure.FreesKey
        );
        if (updated > 0)
        {
            session.Execute(
                LogAttempt,
                request.Id,
                session.Now,
                request.Errors + 1,
                worker,
                failure.ErrorType,
                failure.Error
            );
        }

        return session.Exists(DiedUnderLease, worker, request.Lease, request.Id);
    }

    private static int RecordCircuit(Session session, CircuitReport report) =>
        session.Execute(
            ReportToCircuit,
            report.HandlerId,
            report.Succeeded,
            report.FailuresSince,
            report.Breaker.Failures,
            session.Now,
            report.Breaker.OpenFor,
            report.Inconclusive
        );

    private static int RecordProgress(Session session, int worker, Progress report) =>
        session.Execute(ReportProgress, worker, report.Lease, report.RequestId, report.Fraction, report.Message);
}

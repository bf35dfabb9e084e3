using Npgsql;
using Outbox.Handlers;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class OutcomeStore(Database database) : IOutcomeStore
{
    public const string Tag = "select outbox._tag($1, $2)";
    public const string Complete = "select outbox._complete($1, $2, $3)";

    private const string Release = "select outbox._release($1, $2, $3, $4, $5)";
    private const string Fail = "select outbox._fail($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)";
    private const string ReportToCircuit = "select outbox._report_to_circuit($1, $2, $3, $4, $5, $6)";

    /// <summary>A locked row is being finished, and waiting for it could deadlock with a batch of outcomes.</summary>
    private const string ReportProgress = """
        update outbox.request_queue
        set progress = $4, progress_message = $5
        where id = (
            select id
            from outbox.request_queue
            where id = $3 and (state = 'running' and worker_id = $1 and lease = $2) is true
            for update skip locked
        )
        """;

    public Task<IReadOnlySet<long>> RecordAsync(
        int worker,
        IReadOnlyList<Outcome> outcomes,
        CancellationToken cancellationToken
    )
    {
        var failures = outcomes
            .Where(outcome => outcome.Failure is not null)
            .Select(outcome => FailStatement(worker, outcome, outcome.Failure!.WithText(text => database.Escape(text))))
            .ToList();
        var others = outcomes
            .Where(outcome => outcome.Failure is null)
            .GroupBy(outcome => (outcome.Kind, outcome.Request.Lease, outcome.Delay), outcome => outcome.Request.Id)
            .Select(group =>
                group.Key.Kind == OutcomeKind.Released
                    ? ReleaseStatement(worker, group.Key.Lease, group.ToArray(), group.Key.Delay)
                    : database.Statement(Complete, worker, group.Key.Lease, group.ToArray())
            );

        return database.SendAsync(
            Tagged(worker, failures.Concat(others)),
            reader => ReadDeadAsync(reader, failures.Count, cancellationToken),
            cancellationToken
        );
    }

    public Task ReportToCircuitsAsync(
        int worker,
        IReadOnlyList<CircuitReport> reports,
        CancellationToken cancellationToken
    ) => ExecuteTaggedAsync(worker, reports.Select(CircuitStatement), cancellationToken);

    public Task ReportProgressAsync(int worker, IReadOnlyList<Progress> reports, CancellationToken cancellationToken) =>
        ExecuteTaggedAsync(worker, reports.Select(report => ProgressStatement(worker, report)), cancellationToken);

    /// <summary>After the tag's result comes one for each failure, with the request's id if it is now dead.</summary>
    private static async Task<IReadOnlySet<long>> ReadDeadAsync(
        NpgsqlDataReader reader,
        int failureCount,
        CancellationToken cancellationToken
    )
    {
        await reader.NextResultAsync(cancellationToken);
        var dead = new HashSet<long>();
        for (var i = 0; i < failureCount; i++)
        {
            if (await reader.ReadAsync(cancellationToken) && !reader.IsDBNull(0))
            {
                dead.Add(reader.GetInt64(0));
            }

            await reader.NextResultAsync(cancellationToken);
        }

        return dead;
    }

    private Task<bool> ExecuteTaggedAsync(
        int worker,
        IEnumerable<NpgsqlBatchCommand> statements,
        CancellationToken cancellationToken
    ) => database.SendAsync(Tagged(worker, statements), _ => Task.FromResult(true), cancellationToken);

    /// <summary>
    /// The server runs each statement as it arrives, so a worker that falls silent partway through a batch leaves rows
    /// locked. The tag, which is the first result, lets a takeover end that transaction.
    /// </summary>
    private IEnumerable<NpgsqlBatchCommand> Tagged(int worker, IEnumerable<NpgsqlBatchCommand> statements) =>
        statements.Prepend(database.Statement(Tag, worker, 0L));

    private NpgsqlBatchCommand ReleaseStatement(int worker, long lease, long[] requests, TimeSpan delay) =>
        database.Statement(Release, worker, lease, requests, delay, ClaimedRequest.CrashesBeforeIsolation);

    private NpgsqlBatchCommand FailStatement(int worker, Outcome outcome, Failure failure) =>
        database.Statement(
            Fail,
            worker,
            outcome.Request.Lease,
            outcome.Request.Id,
            outcome.Kind switch
            {
                OutcomeKind.Dead => "dead",
                OutcomeKind.Succeeded => "succeeded",
                _ => "retry",
            },
            outcome.Delay,
            failure.Errors,
            failure.MaxErrors,
            outcome.Request.Errors + 1,
            failure.ErrorType,
            failure.Error,
            failure.Reason,
            failure.FreesKey
        );

    private NpgsqlBatchCommand CircuitStatement(CircuitReport report) =>
        database.Statement(
            ReportToCircuit,
            report.HandlerId,
            report.Succeeded,
            report.Inconclusive,
            report.FailuresSince,
            report.Breaker.Failures,
            report.Breaker.OpenFor.TotalMilliseconds
        );

    private NpgsqlBatchCommand ProgressStatement(int worker, Progress report) =>
        database.Statement(
            ReportProgress,
            worker,
            report.Lease,
            report.RequestId,
            report.Fraction,
            database.Escape(report.Message)
        );
}

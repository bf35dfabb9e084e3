using System.Data.Common;
using System.Runtime.InteropServices;
using System.Text.Json;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class RequestStore(Database database) : IRequestStore
{
    private const string Claim = "select * from outbox._claim($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11::json)";
    private const string Complete = "select outbox._complete($1, $2, $3)";
    private const string Release = "select outbox._release($1, $2, $3, $4, $5)";
    private const string Fail = "select outbox._fail($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)";
    private const string Tag = "select outbox._tag($1, $2)";
    private const string Abort = "select outbox._abort($1, $2)";

    private const string ReportToCircuit = "select outbox._report_to_circuit($1, $2, $3, $4, $5, $6)";

    /// <summary>A locked row is being finished, and waiting for it could deadlock with a batch of outcomes.</summary>
    private const string ReportProgress = """
        update outbox.request_queue set progress = $4, progress_message = $5
        where id = (select id from outbox.request_queue where id = $3 and (state = 'running' and worker_id = $1 and lease = $2) is true for update skip locked)
        """;

    /// <summary>One for each group of handlers that is claimed together, by the first of them.</summary>
    private readonly Dictionary<int, ClaimHint> _hints = [];

    public async Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken)
    {
        if (query.Handlers.Count == 0)
        {
            return new ClaimResult([], More: false);
        }

        var hint = query.Exhaustive ? new ClaimHint() : CollectionsMarshal.GetValueRefOrAddDefault(_hints, query.Handlers[0].HandlerId, out _) ??= new ClaimHint();
        var wanted = query.Handlers.SelectMany(handler => handler.Subscriptions, (handler, id) => (Id: id, handler.HandlerId, handler.Limit)).ToArray();
        var (priority, id) = hint.Begin();
        var statement = database.Statement(
            Claim, query.Worker, query.Lease, Array.ConvertAll(wanted, w => w.Id), Array.ConvertAll(wanted, w => w.HandlerId), Array.ConvertAll(wanted, w => w.Limit),
            query.Limit, query.MaxBytes, priority, id, query.Suspects, Gates(query.Handlers));
        var result = await database.SendAsync([statement], reader => ReadClaimAsync(reader, query.Lease, cancellationToken), cancellationToken);
        return query.Suspects ? result : result with { AskAgainIn = new[] { result.AskAgainIn, hint.End(result.Requests) }.Min() };
    }

    public Task<IReadOnlySet<long>> RecordAsync(int worker, IReadOnlyList<Outcome> outcomes, CancellationToken cancellationToken)
    {
        var failures = outcomes.Where(outcome => outcome.Failure is not null).Select(outcome => FailStatement(worker, outcome, outcome.Failure!.WithText(text => database.Escape(text)))).ToList();
        var others = outcomes.Where(outcome => outcome.Failure is null)
            .GroupBy(outcome => (outcome.Kind, outcome.Request.Lease, outcome.Delay), outcome => outcome.Request.Id)
            .Select(group => group.Key.Kind == OutcomeKind.Released
                ? database.Statement(Release, worker, group.Key.Lease, group.ToArray(), group.Key.Delay, ClaimedRequest.CrashesBeforeIsolation)
                : database.Statement(Complete, worker, group.Key.Lease, group.ToArray()));

        return database.SendAsync<IReadOnlySet<long>>(
            Tagged(worker, failures.Concat(others)),
            async reader =>
            {
                await reader.NextResultAsync(cancellationToken);
                var dead = new HashSet<long>();
                for (var i = 0; i < failures.Count; i++)
                {
                    if (await reader.ReadAsync(cancellationToken) && !reader.IsDBNull(0))
                    {
                        dead.Add(reader.GetInt64(0));
                    }

                    await reader.NextResultAsync(cancellationToken);
                }

                return dead;
            },
            cancellationToken);
    }

    public ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken) => default;

    public async Task<ITaggedTransaction?> TagAsync(DbTransaction transaction, int worker, long request, CancellationToken cancellationToken)
    {
        var connection = (NpgsqlConnection)transaction.Connection!;
        var tagged = new TaggedTransaction(connection);
        await using var command = database.Command(connection, Tag, worker, request);
        await command.ExecuteNonQueryAsync(cancellationToken);
        return tagged;
    }

    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(Abort, worker, request), cancellationToken);

    public async Task<bool> CompleteAsync(DbTransaction transaction, int worker, long lease, long[] requests, CancellationToken cancellationToken)
    {
        await using var command = database.Command((NpgsqlConnection)transaction.Connection!, Complete, worker, lease, requests);

        // Makes the driver refuse a transaction that the handler has ended. The completion would otherwise commit alone.
        command.Transaction = (NpgsqlTransaction)transaction;
        return await command.ExecuteScalarAsync(cancellationToken) as int? == requests.Length;
    }

    public Task ReportToCircuitsAsync(int worker, IReadOnlyList<CircuitReport> reports, CancellationToken cancellationToken) => database.SendAsync(
        Tagged(worker, reports.Select(r => database.Statement(ReportToCircuit, r.HandlerId, r.Succeeded, r.Inconclusive, r.FailuresSince, r.Breaker.Failures, r.Breaker.OpenFor.TotalMilliseconds))),
        _ => Task.FromResult(true),
        cancellationToken);

    public Task ReportProgressAsync(int worker, IReadOnlyList<Progress> reports, CancellationToken cancellationToken) => database.SendAsync(
        Tagged(worker, reports.Select(r => database.Statement(ReportProgress, worker, r.Lease, r.RequestId, r.Fraction, database.Escape(r.Message)))),
        _ => Task.FromResult(true),
        cancellationToken);

    /// <summary>As rows of the type <c>_limits</c>.</summary>
    private static string? Gates(IReadOnlyList<HandlerShare> handlers) => handlers.All(handler => handler.Gate is null) ? null : JsonSerializer.Serialize(
        from handler in handlers
        let gate = handler.Gate
        where gate is not null
        select new
        {
            handler_id = handler.HandlerId,
            batch_size = gate.BatchSize,
            ordered = gate.Ordered,
            concurrency = gate.Concurrency,
            interval_ms = gate.Rate?.IntervalMs,
            burst = gate.Rate?.Burst,
            key_interval_ms = gate.KeyRate?.IntervalMs,
            key_burst = gate.KeyRate?.Burst,
            open_ms = gate.Breaker?.OpenFor.TotalMilliseconds,
            retries_per_first = gate.RetriesPerFirstAttempt,
            retries_per_ms = gate.Budget?.MinPerSecond / 1000,
            most_retries = gate.Budget is null ? 0 : Gate.MostSavedRetries,
            tolerance_ms = Gate.ToleranceMs,
            recheck_ms = Gate.RecheckMs,
            suspect_after = ClaimedRequest.CrashesBeforeIsolation,
        });

    private static async Task<ClaimResult> ReadClaimAsync(NpgsqlDataReader reader, long lease, CancellationToken cancellationToken)
    {
        await reader.ReadAsync(cancellationToken);
        var (more, waitMs, keysChanged, hasKeys) = (reader.GetBoolean(0), reader.GetFieldValue<double?>(1), reader.GetBoolean(2), reader.GetBoolean(3));
        var requests = new List<ClaimedRequest>();
        while (await reader.ReadAsync(cancellationToken))
        {
            var (ids, priorities, errors, crashes) =
                (reader.GetFieldValue<long[]>(4), reader.GetFieldValue<int[]>(5), reader.GetFieldValue<int[]>(6), reader.GetFieldValue<short[]>(7));
            var @event = EventColumns.Read(reader, 8);
            for (var i = 0; i < ids.Length; i++)
            {
                requests.Add(new ClaimedRequest(ids[i], lease, priorities[i], errors[i], crashes[i], @event));
            }
        }

        return new ClaimResult(requests, more, Gate.Wait(waitMs), keysChanged, hasKeys);
    }

    /// <summary>
    /// The server runs each statement as it arrives, so a worker that falls silent partway through a batch leaves rows locked.
    /// The tag, which is the first result, lets a takeover end that transaction.
    /// </summary>
    private IEnumerable<NpgsqlBatchCommand> Tagged(int worker, IEnumerable<NpgsqlBatchCommand> statements) => statements.Prepend(database.Statement(Tag, worker, 0L));

    private NpgsqlBatchCommand FailStatement(int worker, Outcome outcome, Failure failure) => database.Statement(
        Fail, worker, outcome.Request.Lease, outcome.Request.Id,
        outcome.Kind switch { OutcomeKind.Dead => "dead", OutcomeKind.Succeeded => "succeeded", _ => "retry" }, outcome.Delay,
        failure.Errors, failure.MaxErrors, outcome.Request.Errors + 1, failure.ErrorType, failure.Error, failure.Reason, failure.FreesKey);
}

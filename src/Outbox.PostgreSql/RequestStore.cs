using System.Data.Common;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class RequestStore(Database database) : IRequestStore
{
    private const string Claim = "select * from outbox._claim($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)";
    private const string Complete = "select outbox._complete($1, $2, $3)";
    private const string Release = "select outbox._release($1, $2, $3, $4, $5)";
    private const string Fail = "select outbox._fail($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)";
    private const string Tag = "select outbox._tag($1, $2)";
    private const string Abort = "select outbox._abort($1, $2)";

    private readonly ClaimHint _hint = new();

    public async Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken)
    {
        var wanted = query.Handlers.SelectMany(handler => handler.Subscriptions, (handler, id) => (Id: id, handler.HandlerId, handler.Limit)).ToArray();
        var (priority, id) = _hint.Begin();
        var statement = database.Statement(
            Claim, query.Worker, query.Lease, Array.ConvertAll(wanted, w => w.Id), Array.ConvertAll(wanted, w => w.HandlerId), Array.ConvertAll(wanted, w => w.Limit),
            query.Limit, query.MaxBytes, priority, id, query.Suspects);
        var result = await database.SendAsync([statement], reader => ReadClaimAsync(reader, query.Lease, cancellationToken), cancellationToken);
        return query.Suspects ? result : result with { AskAgainIn = _hint.End(result.Requests) };
    }

    public Task<IReadOnlySet<long>> RecordAsync(int worker, IReadOnlyList<Outcome> outcomes, CancellationToken cancellationToken)
    {
        var failures = outcomes.Where(outcome => outcome.Failure is not null).Select(outcome => FailStatement(worker, outcome, outcome.Failure!)).ToList();
        var others = outcomes.Where(outcome => outcome.Failure is null)
            .GroupBy(outcome => (outcome.Kind, outcome.Request.Lease, outcome.Delay), outcome => outcome.Request.Id)
            .Select(group => group.Key.Kind == OutcomeKind.Released
                ? database.Statement(Release, worker, group.Key.Lease, group.ToArray(), group.Key.Delay, ClaimedRequest.CrashesBeforeIsolation)
                : database.Statement(Complete, worker, group.Key.Lease, group.ToArray()));

        return database.SendAsync<IReadOnlySet<long>>(
            failures.Concat(others),
            async reader =>
            {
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

    public async Task TagAsync(DbTransaction transaction, int worker, long request, CancellationToken cancellationToken)
    {
        await using var command = database.Command((NpgsqlConnection)transaction.Connection!, Tag, worker, request);
        await command.ExecuteNonQueryAsync(cancellationToken);
    }

    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) =>
        database.ExecuteAsync(database.Statement(Abort, worker, request), cancellationToken);

    public async Task<bool> CompleteAsync(DbTransaction transaction, int worker, ClaimedRequest request, CancellationToken cancellationToken)
    {
        await using var command = database.Command((NpgsqlConnection)transaction.Connection!, Complete, worker, request.Lease, new[] { request.Id });
        return await command.ExecuteScalarAsync(cancellationToken) is 1;
    }

    private static async Task<ClaimResult> ReadClaimAsync(NpgsqlDataReader reader, long lease, CancellationToken cancellationToken)
    {
        await reader.ReadAsync(cancellationToken);
        var more = reader.GetBoolean(0);
        var requests = new List<ClaimedRequest>();
        while (await reader.ReadAsync(cancellationToken))
        {
            var (ids, priorities, errors, crashes) =
                (reader.GetFieldValue<long[]>(1), reader.GetFieldValue<int[]>(2), reader.GetFieldValue<int[]>(3), reader.GetFieldValue<short[]>(4));
            var @event = new StoredEvent(
                reader.GetGuid(5), reader.GetString(6), reader.GetFieldValue<byte[]>(7), reader.OrNull<string>(8), reader.OrNull<string>(9),
                reader.OrNull<string>(10), reader.OrNull<string>(11), reader.OrNull<string>(12), reader.GetFieldValue<DateTimeOffset>(13).ToUniversalTime());
            for (var i = 0; i < ids.Length; i++)
            {
                requests.Add(new ClaimedRequest(ids[i], lease, priorities[i], errors[i], crashes[i], @event));
            }
        }

        return new ClaimResult(requests, more);
    }

    private NpgsqlBatchCommand FailStatement(int worker, Outcome outcome, Failure failure) => database.Statement(
        Fail, worker, outcome.Request.Lease, outcome.Request.Id,
        outcome.Kind switch { OutcomeKind.Dead => "dead", OutcomeKind.Succeeded => "succeeded", _ => "retry" }, outcome.Delay,
        failure.Errors, failure.MaxErrors, outcome.Request.Errors + 1, failure.ErrorType, failure.Error, failure.Reason);
}

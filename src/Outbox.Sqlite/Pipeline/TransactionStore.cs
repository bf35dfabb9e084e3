using System.Data.Common;
using Microsoft.Data.Sqlite;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class TransactionStore(Database database) : ITransactionStore
{
    private const string Complete = $"{OutcomeStore.Complete} returning id";

    public async ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken) =>
        await database.WaitForTurnAsync(cancellationToken);

    public Task<ITaggedTransaction?> TagAsync(
        DbTransaction transaction,
        int worker,
        long request,
        CancellationToken cancellationToken
    ) => Task.FromResult<ITaggedTransaction?>(new TaggedTransaction((SqliteConnection)transaction.Connection!));

    /// <summary>Only a transaction's own process can end it.</summary>
    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) => Task.CompletedTask;

    public Task<Completion> CompleteAsync(
        DbTransaction transaction,
        int worker,
        IReadOnlyList<(long Id, long Lease)> requests,
        bool mayCommit,
        IReadOnlyList<DbBatchCommand>? lastWrites = null
    )
    {
        var session = new Session((SqliteConnection)transaction.Connection!, (SqliteTransaction)transaction);
        var completed = requests
            .GroupBy(request => request.Lease, request => request.Id)
            .Sum(claim => session.Query(_ => true, Complete, worker, claim.Key, claim.ToArray(), session.Now).Count);
        return Task.FromResult(completed == requests.Count ? Completion.Written : Completion.Refused);
    }
}

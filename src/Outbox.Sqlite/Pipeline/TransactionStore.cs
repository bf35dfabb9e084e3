using System.Data.Common;
using Microsoft.Data.Sqlite;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class TransactionStore(Database database) : ITransactionStore
{
    private const string Complete = $"{OutcomeStore.Complete} returning id";

    public async ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken) =>
        await database.WaitForTurnAsync(cancellationToken);

    /// <summary>SQLite cannot end another connection's transaction, so there is nothing to tag or abort.</summary>
    public Task<ITaggedTransaction?> TagAsync(
        DbTransaction transaction,
        int worker,
        long request,
        CancellationToken cancellationToken
    ) => Task.FromResult<ITaggedTransaction?>(null);

    public Task AbortAsync(int worker, long request, CancellationToken cancellationToken) => Task.CompletedTask;

    public Task<bool> CompleteAsync(
        DbTransaction transaction,
        int worker,
        long lease,
        long[] requests,
        CancellationToken cancellationToken
    )
    {
        var session = new Session((SqliteConnection)transaction.Connection!, (SqliteTransaction)transaction);
        var completed = session.Query(_ => true, Complete, worker, lease, requests, session.Now);
        return Task.FromResult(completed.Count == requests.Length);
    }
}

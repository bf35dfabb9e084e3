using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Does the outbox's part of a transactional handler's transaction.</summary>
internal interface ITransactionStore
{
    /// <summary>Waits until a handler may begin a transaction. Disposing the result ends its turn.</summary>
    ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken);

    /// <summary>
    /// Tags a handler's transaction, so that it can be found and aborted if its worker freezes or it overruns. The
    /// tag may travel with the transaction's first statement.
    /// </summary>
    Task<ITaggedTransaction?> TagAsync(
        DbTransaction transaction,
        int worker,
        long request,
        CancellationToken cancellationToken
    );

    /// <summary>Aborts a tagged transaction, where the database allows it, so that its locks are freed.</summary>
    Task AbortAsync(int worker, long request, CancellationToken cancellationToken);

    /// <summary>Marks requests succeeded inside their handler's transaction.</summary>
    /// <param name="transaction">The handler's.</param>
    /// <param name="worker">Who holds them.</param>
    /// <param name="requests">With the tokens that it holds them under.</param>
    /// <param name="mayCommit">The store may commit as well, if that saves a round trip.</param>
    /// <param name="lastWrites">Statements that this store has put off until now. They go first.</param>
    Task<Completion> CompleteAsync(
        DbTransaction transaction,
        int worker,
        IReadOnlyList<(long Id, long Lease)> requests,
        bool mayCommit,
        IReadOnlyList<DbBatchCommand>? lastWrites = null
    );
}

internal enum Completion
{
    /// <summary>The lease on a request is lost. The transaction must be rolled back.</summary>
    Refused,
    Written,
    Committed,
}

/// <summary>A handler's open transaction, as its own process sees it. Dispose it before the transaction ends.</summary>
internal interface ITaggedTransaction : IDisposable
{
    /// <summary>Its connection broke, or was dropped, while it waited for the server's first answer.</summary>
    bool NeverBegan { get; }

    /// <summary>Ends it from this side, even while the handler is using it. Does nothing once disposed.</summary>
    void Disconnect();
}

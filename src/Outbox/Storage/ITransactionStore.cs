using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Does the outbox's part of a transactional handler's transaction.</summary>
internal interface ITransactionStore
{
    /// <summary>Waits until a handler may begin a transaction. Disposing the result ends its turn.</summary>
    ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken);

    /// <summary>
    /// Tags a handler's transaction, so that it can be found and aborted if its worker freezes or it overruns.
    /// </summary>
    Task<ITaggedTransaction?> TagAsync(
        DbTransaction transaction,
        int worker,
        long request,
        CancellationToken cancellationToken
    );

    /// <summary>Aborts a tagged transaction, where the database allows it, so that its locks are freed.</summary>
    Task AbortAsync(int worker, long request, CancellationToken cancellationToken);

    /// <summary>
    /// Marks requests succeeded inside their handler's transaction. False if the lease on any is lost.
    /// </summary>
    Task<bool> CompleteAsync(
        DbTransaction transaction,
        int worker,
        long lease,
        long[] requests,
        CancellationToken cancellationToken
    );
}

/// <summary>A handler's open transaction, as its own process sees it. Dispose it before the transaction ends.</summary>
internal interface ITaggedTransaction : IDisposable
{
    /// <summary>Drops its connection, even while the handler is using it. Does nothing once disposed.</summary>
    void Disconnect();
}

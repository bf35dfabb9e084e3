using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Leases requests and records how they ended. Every write is fenced: it applies only under the lease that claimed the request.</summary>
internal interface IRequestStore
{
    /// <summary>Leases ready requests, by priority and then age. A paused handler gives none, and a worker whose heartbeat has lapsed gets none.</summary>
    Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken);

    /// <summary>Records outcomes, and returns the ids of the dead ones that the fence let through. Repeating a call is harmless.</summary>
    Task<IReadOnlySet<long>> RecordAsync(int worker, IReadOnlyList<Outcome> outcomes, CancellationToken cancellationToken);

    /// <summary>Waits until a handler may begin a transaction. Disposing the result ends its turn.</summary>
    ValueTask<IDisposable?> WaitForTransactionAsync(CancellationToken cancellationToken);

    /// <summary>Tags a handler's transaction so that it can be found and aborted if its worker freezes or it overruns.</summary>
    Task<ITaggedTransaction?> TagAsync(DbTransaction transaction, int worker, long request, CancellationToken cancellationToken);

    /// <summary>Aborts a tagged transaction, where the database allows it, so that its locks are freed.</summary>
    Task AbortAsync(int worker, long request, CancellationToken cancellationToken);

    /// <summary>Marks requests succeeded inside their handler's transaction. False if the lease on any is lost.</summary>
    Task<bool> CompleteAsync(DbTransaction transaction, int worker, long lease, long[] requests, CancellationToken cancellationToken);

    Task ReportToCircuitsAsync(int worker, IReadOnlyList<CircuitReport> reports, CancellationToken cancellationToken);

    Task ReportProgressAsync(int worker, IReadOnlyList<Progress> reports, CancellationToken cancellationToken);
}

/// <summary>A handler's open transaction, as its own process sees it. Dispose it before the transaction ends.</summary>
internal interface ITaggedTransaction : IDisposable
{
    /// <summary>Drops its connection, even while the handler is using it. Does nothing once disposed.</summary>
    void Disconnect();
}

/// <param name="Worker">Who claims.</param>
/// <param name="Lease">A token that this worker has not used before.</param>
/// <param name="Handlers">What the worker can run.</param>
/// <param name="Limit">The most requests to lease.</param>
/// <param name="MaxBytes">No further request is leased once the payloads add up to this.</param>
internal sealed record ClaimQuery(int Worker, long Lease, IReadOnlyList<HandlerShare> Handlers, int Limit, long MaxBytes)
{
    /// <summary>Claims from the requests that must run in isolation, in place of the ready ones.</summary>
    public bool Suspects { get; init; }

    /// <summary>Passes over nothing, whatever that costs.</summary>
    public bool Exhaustive { get; init; }
}

/// <summary>One handler's subscriptions that a worker can run, and the most requests that it wants of them.</summary>
internal sealed record HandlerShare(int HandlerId, IReadOnlyList<int> Subscriptions, int Limit)
{
    public Gate? Gate { get; init; }
}

/// <param name="Requests">What was leased, in no particular order.</param>
/// <param name="More">Whether ready requests may be left.</param>
/// <param name="AskAgainIn">When requests that the store passed over may be claimable.</param>
/// <param name="KeysChanged">Whether a per-key rate left work for the processor.</param>
/// <param name="HasKeys">Whether any of the requests may hold a key, so that its end makes work for the processor.</param>
internal sealed record ClaimResult(IReadOnlyList<ClaimedRequest> Requests, bool More, TimeSpan? AskAgainIn = null, bool KeysChanged = false, bool HasKeys = false);

/// <summary>A leased request. <paramref name="Crashes"/> counts the workers that died holding it since it last reported anything.</summary>
internal sealed record ClaimedRequest(long Id, long Lease, int Priority, int Errors, int Crashes, StoredEvent Event)
{
    /// <summary>One crash is usually a deploy or a lost machine, and its requests rerun at full speed. A second makes them suspects.</summary>
    public const int CrashesBeforeIsolation = 2;

    public int SubscriptionId => (int)(Id % RequestIds.PerEvent);
}

internal sealed record StoredEvent(
    Guid Id, string Name, byte[] Data, string? Headers, string? Key, string? EntityName, string? EntityId, string? CorrelationId, DateTimeOffset RaisedAt);

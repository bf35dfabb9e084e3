namespace Outbox.Benchmarks.Workload;

/// <summary>What each of the three handlers does before it signs the <see cref="Ledger"/>.</summary>
internal enum HandlerKind
{
    NoOp,

    /// <summary>Waits 20 ms, as for a remote call.</summary>
    Waiting,

    /// <summary>Inserts one <see cref="Receipt"/> in the transaction that completes the run.</summary>
    Transactional,

    /// <summary>Does nothing, in order per key.</summary>
    Ordered,

    /// <summary>Does nothing, under a rate limit.</summary>
    RateLimited,

    /// <summary>Does nothing, beside two more handlers whose requests are blocked.</summary>
    BesideCrowd,

    /// <summary>Is one of a saga's three steps, each of which changes its state and raises the next.</summary>
    Saga,

    /// <summary>Is such a step, and also inserts one <see cref="Receipt"/>.</summary>
    SagaWithWrites,
}

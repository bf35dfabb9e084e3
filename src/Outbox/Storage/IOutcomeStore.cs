using Outbox.Handlers;

namespace Outbox.Storage;

/// <summary>
/// Records how requests ended. Every write is fenced: it does nothing unless the worker still holds the request.
/// </summary>
internal interface IOutcomeStore
{
    /// <summary>
    /// Returns the ids of the dead requests that the fence let through. Repeating a call is harmless.
    /// </summary>
    Task<IReadOnlySet<long>> RecordAsync(
        int worker,
        IReadOnlyList<Outcome> outcomes,
        CancellationToken cancellationToken
    );

    Task ReportToCircuitsAsync(int worker, IReadOnlyList<CircuitReport> reports, CancellationToken cancellationToken);

    Task ReportProgressAsync(int worker, IReadOnlyList<Progress> reports, CancellationToken cancellationToken);
}

/// <summary>
/// What a worker's latest runs of a handler say. Any success resets the count, but only the probe's closes an open
/// circuit.
/// </summary>
/// <param name="HandlerId">The handler.</param>
/// <param name="Breaker">Its settings.</param>
/// <param name="Succeeded">The requests that succeeded.</param>
/// <param name="Inconclusive">
/// Those that showed nothing, as when a predicate skipped them. If the probe is one, the next may start at once.
/// </param>
/// <param name="FailuresSince">How many failed after the last success.</param>
internal sealed record CircuitReport(
    int HandlerId,
    BreakerRule Breaker,
    long[] Succeeded,
    long[] Inconclusive,
    int FailuresSince
);

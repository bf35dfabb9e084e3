using Outbox.Configuration;

namespace Outbox.Storage;

/// <summary>
/// The limits of one handler that the cluster shares. A claim applies them and updates their state in its own transaction.
/// A rate is kept as one number, the time at which the next request is due if they are evenly spaced; a burst may run ahead of it.
/// </summary>
/// <param name="BatchSize">How many requests count as one run.</param>
/// <param name="Ordered">Whether a request keeps its key when it starts.</param>
/// <param name="Concurrency">The most runs at once.</param>
/// <param name="Rate">For the whole handler.</param>
/// <param name="KeyRate">For each key. One request of a key is admitted at a time, so the rest stay out of the claim's way.</param>
/// <param name="Breaker">While it is open nothing is claimed, and then one probe.</param>
/// <param name="Budget">Each first attempt earns a fraction of a retry, up to <see cref="MostSavedRetries"/>.</param>
internal sealed record Gate(int BatchSize, bool Ordered, int? Concurrency, RateLimit? Rate, RateLimit? KeyRate, CircuitBreaker? Breaker, RetryBudget? Budget)
{
    /// <summary>A claim this late keeps its place in the rate, or timer jitter would lower what can be reached.</summary>
    public const double ToleranceMs = 50;

    public const double MostSavedRetries = 20;

    /// <summary>How soon to look again at a concurrency limit that other workers fill.</summary>
    public const double RecheckMs = 100;

    public double? RetriesPerFirstAttempt => Budget is null ? null : Budget.Share / (1 - Budget.Share);

    /// <summary>How long to wait at a gate. Never so short that a high rate would be claimed one request at a time.</summary>
    public static TimeSpan? Wait(double? milliseconds) => milliseconds is { } wait ? TimeSpan.FromMilliseconds(Math.Clamp(wait, 5, TimeSpan.MillisecondsPerHour)) : null;

    public static Gate? Of(HandlerDefinition handler) => handler.Options is { HasGate: true } o
        ? new Gate(handler.BatchSize, o.Ordered, o.MaxClusterConcurrency, o.RateLimit, o.KeyRateLimit, o.CircuitBreaker, o.RetryBudget)
        : null;
}

/// <summary>What a worker's latest runs of a handler say. Any success resets the count, but only the probe's closes an open circuit.</summary>
/// <param name="HandlerId">The handler.</param>
/// <param name="Breaker">Its settings.</param>
/// <param name="Succeeded">The requests that succeeded.</param>
/// <param name="Inconclusive">Those that showed nothing, as when a predicate skipped them. If the probe is one, the next may start at once.</param>
/// <param name="FailuresSince">How many failed after the last success.</param>
internal sealed record CircuitReport(int HandlerId, CircuitBreaker Breaker, long[] Succeeded, long[] Inconclusive, int FailuresSince);

internal sealed record Progress(long RequestId, long Lease, double Fraction, string? Message);

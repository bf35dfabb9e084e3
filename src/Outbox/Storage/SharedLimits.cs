namespace Outbox.Storage;

/// <summary>
/// The limits of one handler that all workers share. A claim applies them, and updates their state in its own
/// transaction. That state is the handler's row in the table <c>gate</c>.
/// </summary>
/// <param name="BatchSize">How many requests count as one run.</param>
/// <param name="Ordered">Whether a request keeps its key when it starts.</param>
/// <param name="Concurrency">The most runs at once.</param>
/// <param name="Rate">For the whole handler.</param>
/// <param name="KeyRate">
/// For each key. Only one request of a key is ready at a time, so the rest cost a claim nothing.
/// </param>
/// <param name="Breaker">While it is open nothing is claimed, and then one probe.</param>
/// <param name="Budget">Each first attempt earns a fraction of a retry, up to <see cref="MostSavedRetries"/>.</param>
internal sealed record SharedLimits(
    int BatchSize,
    bool Ordered,
    int? Concurrency,
    RateRule? Rate,
    RateRule? KeyRate,
    BreakerRule? Breaker,
    BudgetRule? Budget
)
{
    /// <summary>
    /// A claim this late keeps its place in the rate, or timer jitter would lower what can be reached.
    /// </summary>
    public const double ToleranceMs = 50;

    public const double MostSavedRetries = 20;

    /// <summary>How soon to look again at a concurrency limit that other workers fill.</summary>
    public const double RecheckMs = 100;

    public double? RetriesPerFirstAttempt => Budget is null ? null : Budget.Share / (1 - Budget.Share);

    /// <summary>
    /// How long to wait for a limit. Never so short that a high rate is claimed one request at a time.
    /// </summary>
    public static TimeSpan? Wait(double? milliseconds) =>
        milliseconds is { } wait ? TimeSpan.FromMilliseconds(Math.Clamp(wait, 5, TimeSpan.MillisecondsPerHour)) : null;
}

/// <summary>
/// A store keeps a rate as one number: when the next request is due, if they are evenly spaced.
/// A burst may run ahead of that time.
/// </summary>
internal sealed record RateRule(double IntervalMs, int Burst);

/// <summary>So many failures in a row open the circuit, for so long.</summary>
internal sealed record BreakerRule(int Failures, TimeSpan OpenFor);

/// <summary>
/// The share of runs that may be retries, and how many retries may run each second whatever the share.
/// </summary>
internal sealed record BudgetRule(double Share, double MinPerSecond);

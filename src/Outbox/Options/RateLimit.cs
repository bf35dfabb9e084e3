namespace Outbox;

/// <summary>How often a handler may start, across all processes.</summary>
public sealed record RateLimit
{
    /// <summary>How many requests may start in each <see cref="Period"/>. At least 1.</summary>
    public required int Rate { get; init; }

    /// <summary>From 1 millisecond to 365 days. The default is 1 second.</summary>
    public TimeSpan Period { get; init; } = TimeSpan.FromSeconds(1);

    /// <summary>
    /// How many may start at once after a quiet spell. At least 1. The default of 1 spaces them evenly.
    /// </summary>
    public int Burst { get; init; } = 1;

    internal double IntervalMs => Period.TotalMilliseconds / Rate;
}

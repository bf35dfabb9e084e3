namespace Outbox;

/// <summary>How often a handler may start, across all processes.</summary>
public sealed record RateLimit
{
    /// <summary>How many requests may start in each <see cref="Period"/>. At least 1.</summary>
    public int Rate { get; init; }

    /// <summary>From 1 millisecond to 365 days. The default is 1 second.</summary>
    public TimeSpan Period { get; init; } = TimeSpan.FromSeconds(1);

    /// <summary>How many may start at once after a quiet spell. At least 1. The default of 1 spaces them evenly.</summary>
    public int Burst { get; init; } = 1;

    internal double IntervalMs => Period.TotalMilliseconds / Rate;
}

/// <summary>Stops claiming a handler's requests, in all processes, while it keeps failing.</summary>
public sealed record CircuitBreaker
{
    /// <summary>How many errors in a row open the circuit. Permanent errors do not count. At least 1. The default is 5.</summary>
    public int Failures { get; init; } = 5;

    /// <summary>
    /// How long it stays open before one request runs as a probe, whose success closes it.
    /// From 10 milliseconds to 30 days. The default is 30 seconds.
    /// </summary>
    public TimeSpan OpenFor { get; init; } = TimeSpan.FromSeconds(30);
}

/// <summary>Keeps retries from crowding out first attempts, across all processes. A retry over the budget waits.</summary>
public sealed record RetryBudget
{
    /// <summary>The largest share of runs that may be retries, from 0 to 0.99. The default is 0.2.</summary>
    public double Share { get; init; } = 0.2;

    /// <summary>How many retries a second may run whatever the share, so that they finish when nothing new arrives. From 0.000001 to 1,000. The default is 1.</summary>
    public double MinPerSecond { get; init; } = 1;
}

/// <summary>Which stored events a handler gets when it is first deployed. It has no effect on a handler that the outbox already knows.</summary>
public sealed record StartFrom
{
    private StartFrom(DateTimeOffset? since) => Since = since;

    /// <summary>Only events that have not been fanned out yet.</summary>
    public static StartFrom Now { get; } = new((DateTimeOffset?)null);

    /// <summary>Every event that retention has kept.</summary>
    public static StartFrom Beginning { get; } = new(DateTimeOffset.UnixEpoch);

    internal DateTimeOffset? Since { get; }

    /// <summary>Every kept event raised at or after a time.</summary>
    /// <param name="time">The earliest time.</param>
    public static StartFrom Time(DateTimeOffset time) => new(time.ToUniversalTime());
}

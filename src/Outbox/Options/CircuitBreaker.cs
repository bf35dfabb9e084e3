namespace Outbox;

/// <summary>Stops claiming a handler's requests, in all processes, while it keeps failing.</summary>
public sealed record CircuitBreaker
{
    /// <summary>
    /// How many errors in a row open the circuit. Permanent errors do not count. At least 1. The default is 5.
    /// </summary>
    public int Failures { get; init; } = 5;

    /// <summary>
    /// How long it stays open before one request runs as a probe, whose success closes it.
    /// From 10 milliseconds to 30 days. The default is 30 seconds.
    /// </summary>
    public TimeSpan OpenFor { get; init; } = TimeSpan.FromSeconds(30);
}

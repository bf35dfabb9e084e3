namespace Outbox;

/// <summary>
/// Keeps retries from crowding out first attempts, across all processes. A retry over the budget waits.
/// </summary>
public sealed record RetryBudget
{
    /// <summary>The largest share of runs that may be retries, from 0 to 0.99. The default is 0.2.</summary>
    public double Share { get; init; } = 0.2;

    /// <summary>
    /// How many retries a second may run whatever the share, so that they finish when nothing new arrives. From
    /// 0.000001 to 1,000. The default is 1.
    /// </summary>
    public double MinPerSecond { get; init; } = 1;
}

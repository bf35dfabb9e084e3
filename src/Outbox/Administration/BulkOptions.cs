namespace Outbox;

/// <summary>How a change to many requests is made.</summary>
public sealed class BulkOptions
{
    /// <summary>Only counts the requests that would change. The default is off.</summary>
    public bool DryRun { get; init; }

    /// <summary>
    /// Spreads the requests' due times at this many a second, oldest first. The call does not wait for them.
    /// More than zero, and only for replay and run now. By default they are all due at once.
    /// </summary>
    public double? PerSecond { get; init; }

    /// <summary>
    /// Told the number changed so far, after each step of up to 500 requests. There is none by default.
    /// </summary>
    public IProgress<long>? Progress { get; init; }
}

namespace Outbox;

/// <summary>
/// Which stored events a handler gets when it is first deployed. It has no effect on a handler that the outbox already
/// knows.
/// </summary>
public sealed class StartFrom
{
    private StartFrom(DateTimeOffset? since) => Since = since;

    /// <summary>Only events that have not been fanned out yet.</summary>
    public static StartFrom Now { get; } = new(null);

    /// <summary>Every event that retention has kept.</summary>
    public static StartFrom Beginning { get; } = new(DateTimeOffset.UnixEpoch);

    internal DateTimeOffset? Since { get; }

    /// <summary>Every kept event raised at or after a time.</summary>
    /// <param name="time">The earliest time.</param>
    public static StartFrom Time(DateTimeOffset time) => new(time.ToUniversalTime());
}

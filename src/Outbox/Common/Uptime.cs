namespace Outbox.Common;

/// <summary>
/// Real elapsed time, for heartbeats and pacing. These must keep step with the database,
/// so they do not follow an application's <see cref="TimeProvider"/>, which a test may have stopped.
/// </summary>
internal static class Uptime
{
    private static readonly long Start = TimeProvider.System.GetTimestamp();

    public static TimeSpan Now => TimeProvider.System.GetElapsedTime(Start);

    /// <summary>The wait until a moment, rounded up to what timers can do.</summary>
    public static TimeSpan Until(TimeSpan moment) =>
        TimeSpan.FromMilliseconds(
            Math.Clamp(Math.Ceiling((moment - Now).TotalMilliseconds), 0, TimeSpan.MillisecondsPerDay)
        );
}

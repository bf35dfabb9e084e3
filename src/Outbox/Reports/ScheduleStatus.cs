namespace Outbox;

/// <summary>A stored schedule.</summary>
public sealed class ScheduleStatus
{
    /// <summary>The schedule's name.</summary>
    public required string Name { get; init; }

    /// <summary>The name of the event that it raises.</summary>
    public required string EventName { get; init; }

    /// <summary>Its cron expression or interval.</summary>
    public required string Expression { get; init; }

    /// <summary>The time zone that the expression is read in.</summary>
    public required string TimeZone { get; init; }

    /// <summary>Whether it ticks.</summary>
    public bool Enabled { get; init; }

    /// <summary>Its next tick. A time in the past means that no running process declares it.</summary>
    public DateTimeOffset? NextAt { get; init; }

    /// <summary>When it last raised its event.</summary>
    public DateTimeOffset? LastAt { get; init; }
}

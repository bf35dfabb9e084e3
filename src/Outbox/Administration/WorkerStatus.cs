namespace Outbox;

/// <summary>A process that runs handlers.</summary>
public sealed record WorkerStatus
{
    /// <summary>Its name, as <c>machine:process</c>.</summary>
    public required string Name { get; init; }

    /// <summary>The handlers that it can run.</summary>
    public IReadOnlyList<string> Handlers { get; init; } = [];

    /// <summary>When it started.</summary>
    public DateTimeOffset StartedAt { get; init; }

    /// <summary>When its lease ends, or ended.</summary>
    public DateTimeOffset LeaseEndsAt { get; init; }

    /// <summary>Whether it holds its lease.</summary>
    public bool Alive { get; init; }

    /// <summary>Whether it shut down in good order. One that is neither alive nor stopped has crashed, frozen or lost the database.</summary>
    public bool Stopped { get; init; }

    /// <summary>How many requests are leased to it.</summary>
    public long Running { get; init; }
}

/// <summary>A stored schedule.</summary>
public sealed record ScheduleStatus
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

/// <summary>A change that an operator made.</summary>
public sealed record AdminChange
{
    /// <summary>When it began.</summary>
    public DateTimeOffset At { get; init; }

    /// <summary>Who made it.</summary>
    public required string Actor { get; init; }

    /// <summary>What was done, such as <c>replay</c> or <c>pause</c>.</summary>
    public required string Action { get; init; }

    /// <summary>What it was done to.</summary>
    public required string Target { get; init; }

    /// <summary>How many requests it changed, for a change to requests.</summary>
    public long? Count { get; init; }
}

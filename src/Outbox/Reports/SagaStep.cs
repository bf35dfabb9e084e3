namespace Outbox;

/// <summary>One event that a saga has taken.</summary>
public sealed class SagaStep
{
    /// <summary>Its place among the saga's steps, from 1.</summary>
    public long Number { get; init; }

    /// <summary>The event's id. Retention may have deleted the event.</summary>
    public Guid EventId { get; init; }

    /// <summary>The event's name.</summary>
    public required string EventName { get; init; }

    /// <summary>When the saga took it.</summary>
    public DateTimeOffset RanAt { get; init; }

    /// <summary>
    /// Whether it came too late, so that none of the saga's code ran: after the saga's end, or as a timeout that was no
    /// longer set.
    /// </summary>
    public bool Ignored { get; init; }
}

namespace Outbox;

/// <summary>
/// What one handler did in ten seconds. Workers report it every few seconds, so one that stops loses its last few.
/// </summary>
public sealed class HandlerActivity
{
    /// <summary>The handler's name.</summary>
    public required string HandlerName { get; init; }

    /// <summary>When the step began.</summary>
    public DateTimeOffset At { get; init; }

    /// <summary>How many runs succeeded.</summary>
    public long Succeeded { get; init; }

    /// <summary>How many runs failed, whether or not the request went dead.</summary>
    public long Failed { get; init; }

    /// <summary>The longest that the next request in line was seen to have been due.</summary>
    public TimeSpan Lag { get; init; }
}

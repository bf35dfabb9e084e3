namespace Outbox;

/// <summary>An outbox's condition at one moment.</summary>
public sealed record OutboxStats
{
    /// <summary>The database's time.</summary>
    public DateTimeOffset Now { get; init; }

    /// <summary>How many events have not been fanned out.</summary>
    public long Unprocessed { get; init; }

    /// <summary>How long the oldest of those has waited.</summary>
    public TimeSpan? OldestUnprocessedAge { get; init; }

    /// <summary>Every handler in the stored config map, by name.</summary>
    public IReadOnlyList<HandlerStats> Handlers { get; init; } = [];

    /// <summary>For each event name that has no subscriber, how many such events have been fanned out to nobody.</summary>
    public IReadOnlyDictionary<string, long> Unsubscribed { get; init; } = new Dictionary<string, long>();
}

/// <summary>One handler's unfinished work and condition.</summary>
public sealed record HandlerStats
{
    /// <summary>The handler's name.</summary>
    public required string Name { get; init; }

    /// <summary>The event names and patterns that it gets requests for. Empty once it is retired.</summary>
    public IReadOnlyList<string> Events { get; init; } = [];

    /// <summary>How many requests are pending.</summary>
    public long Pending { get; init; }

    /// <summary>How many are leased to a worker.</summary>
    public long Running { get; init; }

    /// <summary>How many are dead.</summary>
    public long Dead { get; init; }

    /// <summary>How many of the dead ones block their key.</summary>
    public long Blocking { get; init; }

    /// <summary>How long the oldest pending request has been due.</summary>
    public TimeSpan? OldestDueAge { get; init; }

    /// <summary>How long ago the oldest dead request died.</summary>
    public TimeSpan? OldestDeadAge { get; init; }

    /// <summary>Whether an operator has paused it.</summary>
    public bool Paused { get; init; }

    /// <summary>Whether its circuit breaker is open.</summary>
    public bool CircuitOpen { get; init; }

    /// <summary>Whether a backfill is under way.</summary>
    public bool Backfilling { get; init; }

    /// <summary>Whether it has work, or will get some, that no live worker can run.</summary>
    public bool Unserved { get; init; }
}

/// <summary>What one handler did in ten seconds. Workers report it every few seconds, so one that stops loses its last few.</summary>
public sealed record HandlerActivity
{
    /// <summary>The handler's name.</summary>
    public required string Handler { get; init; }

    /// <summary>When the step began.</summary>
    public DateTimeOffset At { get; init; }

    /// <summary>How many runs succeeded.</summary>
    public long Succeeded { get; init; }

    /// <summary>How many runs failed, whether or not the request went dead.</summary>
    public long Failed { get; init; }

    /// <summary>The longest that the next request in line was seen to have been due.</summary>
    public TimeSpan Lag { get; init; }
}

/// <summary>How far the events with one correlation id have got.</summary>
public sealed record CorrelationProgress
{
    /// <summary>How many events there are.</summary>
    public long Events { get; init; }

    /// <summary>How many of them have not been fanned out.</summary>
    public long Unprocessed { get; init; }

    /// <summary>How many of their requests are in each state. Every state has an entry.</summary>
    public required IReadOnlyDictionary<RequestState, long> Requests { get; init; }

    /// <summary>Whether there are events, and nothing is left to fan out or run. Some requests may be dead.</summary>
    public bool IsFinished => Events > 0 && Unprocessed + Requests[RequestState.Pending] + Requests[RequestState.Running] == 0;
}

namespace Outbox;

/// <summary>One handler's unfinished work and condition.</summary>
public sealed class HandlerStats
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

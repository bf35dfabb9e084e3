namespace Outbox;

/// <summary>The dead requests of one handler whose last error has one type.</summary>
public sealed class DeadGroup
{
    /// <summary>The handler's name.</summary>
    public required string HandlerName { get; init; }

    /// <summary>The error's full type name.</summary>
    public required string ErrorType { get; init; }

    /// <summary>How many requests.</summary>
    public long Count { get; init; }

    /// <summary>When the first of them died.</summary>
    public DateTimeOffset FirstDiedAt { get; init; }

    /// <summary>When the last of them died.</summary>
    public DateTimeOffset LastDiedAt { get; init; }

    /// <summary>The last error of the newest of them.</summary>
    public required string LastError { get; init; }
}

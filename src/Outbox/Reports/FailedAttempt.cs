namespace Outbox;

/// <summary>One run that ended in an error, as a row of <c>outbox.attempts</c>.</summary>
public sealed class FailedAttempt
{
    /// <summary>The request's id.</summary>
    public long RequestId { get; init; }

    /// <summary>Its number, from 1. A replay starts again at 1.</summary>
    public int Attempt { get; init; }

    /// <summary>The worker that ran it, as <c>machine:process</c>.</summary>
    public string? Worker { get; init; }

    /// <summary>The error's full type name.</summary>
    public required string ErrorType { get; init; }

    /// <summary>The error, with the stack trace.</summary>
    public required string Error { get; init; }

    /// <summary>When it failed.</summary>
    public DateTimeOffset FailedAt { get; init; }
}

namespace Outbox;

/// <summary>A process that runs handlers.</summary>
public sealed class WorkerStatus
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

    /// <summary>
    /// Whether it shut down in good order. One that is neither alive nor stopped has crashed, frozen or lost the
    /// database.
    /// </summary>
    public bool Stopped { get; init; }

    /// <summary>How many requests are leased to it.</summary>
    public long Running { get; init; }
}

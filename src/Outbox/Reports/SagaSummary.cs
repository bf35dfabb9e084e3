namespace Outbox;

/// <summary>One saga, without its data.</summary>
public sealed class SagaSummary
{
    /// <summary>The name of its handler.</summary>
    public required string Name { get; init; }

    /// <summary>The id that its events share.</summary>
    public required string Id { get; init; }

    /// <summary>The tenant of its events.</summary>
    public string? Tenant { get; init; }

    /// <summary>Open, completed or canceled.</summary>
    public SagaState State { get; init; }

    /// <summary>When its first step ran.</summary>
    public DateTimeOffset StartedAt { get; init; }

    /// <summary>When a step last ran, or it was canceled.</summary>
    public DateTimeOffset UpdatedAt { get; init; }

    /// <summary>When it was completed or canceled, if it has been.</summary>
    public DateTimeOffset? FinishedAt { get; init; }

    /// <summary>How many steps have run.</summary>
    public long StepsRun { get; init; }

    /// <summary>How many events came too late to run.</summary>
    public long StepsIgnored { get; init; }
}

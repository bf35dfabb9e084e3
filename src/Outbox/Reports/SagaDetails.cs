namespace Outbox;

/// <summary>One saga with its data, its history, and what it still has to do.</summary>
public sealed class SagaDetails
{
    /// <summary>Which saga it is, and how far it has got.</summary>
    public required SagaSummary Saga { get; init; }

    /// <summary>The JSON of its <c>State</c>.</summary>
    public required string Data { get; init; }

    /// <summary>Its latest 1,000 steps, oldest first.</summary>
    public IReadOnlyList<SagaStep> Steps { get; init; } = [];

    /// <summary>The requests of the timeouts that are set, up to 1,000, the next due first.</summary>
    public IReadOnlyList<RequestDetails> Timeouts { get; init; } = [];

    /// <summary>
    /// The unfinished and dead requests of its other events that have failed or had to wait, up to 1,000,
    /// oldest first.
    /// </summary>
    public IReadOnlyList<RequestDetails> Unfinished { get; init; } = [];
}

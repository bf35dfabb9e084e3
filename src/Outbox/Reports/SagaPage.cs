namespace Outbox;

/// <summary>One page of a search for sagas.</summary>
public sealed class SagaPage
{
    /// <summary>The sagas.</summary>
    public IReadOnlyList<SagaSummary> Sagas { get; init; } = [];

    /// <summary>What to pass as <c>after</c> for the next page, or null on the last.</summary>
    public long? Next { get; init; }
}

namespace Outbox;

/// <summary>One page of a search.</summary>
public sealed class RequestPage
{
    /// <summary>The requests, newest first.</summary>
    public IReadOnlyList<RequestDetails> Requests { get; init; } = [];

    /// <summary>What to pass as <c>before</c> for the next page, or null on the last.</summary>
    public long? Next { get; init; }
}

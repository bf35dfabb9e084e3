namespace Outbox;

/// <summary>An outbox's condition at one moment.</summary>
public sealed class OutboxStats
{
    /// <summary>The database's time.</summary>
    public DateTimeOffset Now { get; init; }

    /// <summary>How many events have not been fanned out.</summary>
    public long Unprocessed { get; init; }

    /// <summary>How long the oldest of those has waited.</summary>
    public TimeSpan? OldestUnprocessedAge { get; init; }

    /// <summary>Every handler in the stored config map, by name.</summary>
    public IReadOnlyList<HandlerStats> Handlers { get; init; } = [];

    /// <summary>
    /// For each event name that has no subscriber, how many such events have been fanned out to nobody.
    /// </summary>
    public IReadOnlyDictionary<string, long> Unsubscribed { get; init; } = new Dictionary<string, long>();
}

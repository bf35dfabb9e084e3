namespace Outbox;

/// <summary>Chooses sagas. All conditions that are set must hold.</summary>
public sealed record SagaFilter
{
    /// <summary>The name of the saga's handler, which is its class's by default.</summary>
    public string? Name { get; init; }

    /// <summary>The saga's id.</summary>
    public string? Id { get; init; }

    /// <summary>The tenant.</summary>
    public string? Tenant { get; init; }

    /// <summary>Open, completed or canceled.</summary>
    public SagaState? State { get; init; }

    /// <summary>
    /// Only those that started at least this long ago, by the database's clock. With this the oldest come first, and
    /// otherwise the newest.
    /// </summary>
    public TimeSpan? OlderThan { get; init; }
}

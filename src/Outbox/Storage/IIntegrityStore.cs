namespace Outbox.Storage;

/// <summary>Finds and repairs what a clean-up, a restore or replication does to the outbox's own rows.</summary>
internal interface IIntegrityStore
{
    /// <summary>
    /// Null if the schema is whole or can be created. Otherwise why not, as while a restore is under way.
    /// </summary>
    Task<string?> FindObstacleAsync(CancellationToken cancellationToken);

    /// <summary>What can be repaired with no loss. It changes nothing.</summary>
    Task<IReadOnlyList<Damage>> FindDamageAsync(CancellationToken cancellationToken);

    /// <summary>
    /// What only a person may decide on, because data is gone. It samples the oldest requests, and so is cheap.
    /// </summary>
    Task<Damage?> FindLossAsync(CancellationToken cancellationToken);

    /// <exception cref="OutboxException">This role may not do it.</exception>
    Task RepairAsync(Damage damage, CancellationToken cancellationToken);

    /// <summary>
    /// Notes the database as it is now, with the worker's subscriptions in it. Once it is no longer that database,
    /// fan-out and the heartbeat do nothing and throw <see cref="DatabaseChangedException"/>.
    /// </summary>
    Task RememberAsync(IReadOnlyList<int> subscriptions, CancellationToken cancellationToken);
}

/// <param name="Cause">What is wrong, as a sentence.</param>
/// <param name="Statement">The SQL that repairs it.</param>
internal sealed record Damage(string Cause, string Statement)
{
    public static Damage OrphanedRequests(string statement) =>
        new("Some requests can never run, because their event or their subscription was deleted.", statement);
}

/// <summary>What the worker registered, or holds in memory, no longer fits the database.</summary>
/// <param name="cause">What happened to the outbox, as a clause.</param>
/// <param name="unchangedAt">The last time, by the database's clock, at which everything still fitted.</param>
/// <param name="innerException">The error that showed it.</param>
internal sealed class DatabaseChangedException(
    string cause,
    DateTimeOffset unchangedAt,
    Exception? innerException = null
) : Exception(cause, innerException)
{
    public DateTimeOffset UnchangedAt => unchangedAt;
}

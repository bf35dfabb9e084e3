using Outbox.Storage;
using Outbox.Storage.Sql;

namespace Outbox.Sqlite;

/// <summary>SQLite numbers a new event above every stored one by itself, so there is no sequence to repair.</summary>
internal sealed class IntegrityStore(Database database, ChangeCheck changeCheck) : IIntegrityStore
{
    /// <summary>Deleting an event deletes its requests, so only a subscription can be missing.</summary>
    private const string IsOrphan = "subscription_id not in (select id from outbox_subscription)";

    private const string HasOrphans = $"""
        select 1
        from (
            select * from (select subscription_id from outbox_request where state = 'ready' limit 100)
            union all
            select * from (select subscription_id from outbox_request where state = 'scheduled' limit 100)
        )
        where {IsOrphan}
        """;

    private const string DeleteOrphans = $"update outbox_request set state = 'purged', key = null where {IsOrphan}";

    private static readonly (string Query, Damage Damage)[] DamageKinds =
    [
        (
            "select 1 where not exists (select 1 from outbox_migration)",
            new Damage(
                "The table outbox_migration has lost its rows.",
                SqlText.OneLine(
                    """
                    insert or ignore into outbox_migration (version, oldest_compatible)
                    with recursive applied (version, oldest_compatible) as
                        (select * from outbox_version
                        union all
                        select version - 1, oldest_compatible from applied where version > 1)
                    select * from applied
                    """
                )
            )
        ),
        (
            "select 1 from outbox_handler where id not in (select handler_id from outbox_gate)",
            new Damage(
                "The table outbox_gate has lost rows.",
                "insert or ignore into outbox_gate (handler_id) select id from outbox_handler"
            )
        ),
    ];

    /// <summary>A restore replaces the whole file at once.</summary>
    public Task<string?> FindObstacleAsync(CancellationToken cancellationToken) => Task.FromResult<string?>(null);

    public Task<IReadOnlyList<Damage>> FindDamageAsync(CancellationToken cancellationToken) =>
        database.ReadAsync<IReadOnlyList<Damage>>(
            session => [.. DamageKinds.Where(kind => session.Exists(kind.Query)).Select(kind => kind.Damage)],
            cancellationToken
        );

    public Task<Damage?> FindLossAsync(CancellationToken cancellationToken) =>
        database.ReadAsync(
            session => session.Exists(HasOrphans) ? Damage.OrphanedRequests(DeleteOrphans) : null,
            cancellationToken
        );

    public Task RepairAsync(Damage damage, CancellationToken cancellationToken) =>
        database.WriteAsync(session => session.Execute(damage.Statement), cancellationToken);

    public Task RememberAsync(IReadOnlyList<int> subscriptions, CancellationToken cancellationToken) =>
        database.ReadAsync(session => changeCheck.Remember(session, subscriptions), cancellationToken);
}

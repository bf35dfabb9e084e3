namespace Outbox.Storage;

/// <summary>Decides whether a schema fits this library, and brings it up to date.</summary>
internal static class Migrator
{
    public const string HowToMigrate =
        "Start a host with MigrateOnStart on, call MigrateOutboxAsync(), or apply the files in migrations/ in order.";

    /// <summary>A restore has no schema for a moment, and would fail on one that is made meanwhile.</summary>
    private static readonly TimeSpan WaitForRestoreToBegin = TimeSpan.FromSeconds(1);

    /// <summary>Call this before migrating a database whose schema has changed under a running host.</summary>
    /// <exception cref="OutboxException">The schema must be left alone for now.</exception>
    public static async Task CheckNoRestoreIsUnderWayAsync(
        ISchemaStore schema,
        IIntegrityStore integrity,
        CancellationToken cancellationToken
    )
    {
        if (await ReadAsync(schema, cancellationToken) == 0)
        {
            await Task.Delay(WaitForRestoreToBegin, cancellationToken);
        }

        if (await integrity.FindObstacleAsync(cancellationToken) is { } obstacle)
        {
            throw new OutboxException(obstacle);
        }
    }

    public static async Task MigrateAsync(ISchemaStore schema, CancellationToken cancellationToken)
    {
        if (await ReadAsync(schema, cancellationToken) < schema.Migrations[^1].Version)
        {
            await schema.ApplyAsync(cancellationToken);
        }
    }

    public static async Task CheckAsync(ISchemaStore schema, CancellationToken cancellationToken)
    {
        var current = await ReadAsync(schema, cancellationToken);
        var needed = schema.Migrations[^1].Version;
        if (current < needed)
        {
            throw new OutboxException(
                current == 0
                    ? $"The outbox schema is missing from {schema.Location}. {HowToMigrate}"
                    : $"The outbox schema in {schema.Location} is at version {current}, "
                        + $"and this library needs version {needed}. {HowToMigrate}"
            );
        }
    }

    private static async Task<int> ReadAsync(ISchemaStore schema, CancellationToken cancellationToken)
    {
        var version = await schema.ReadVersionAsync(cancellationToken);
        var known = schema.Migrations[^1].Version;
        return version.OldestCompatible <= known
            ? version.Current
            : throw new OutboxException(
                $"The outbox schema in {schema.Location} is too new: "
                    + $"it is at version {version.Current}, and this library knows version {known}. "
                    + "Upgrade the Outbox packages."
            );
    }
}

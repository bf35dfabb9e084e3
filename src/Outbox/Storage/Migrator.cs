namespace Outbox.Storage;

/// <summary>Decides whether a schema fits this library, and brings it up to date.</summary>
internal static class Migrator
{
    public const string HowToMigrate =
        "Start a host with MigrateOnStart on, call MigrateOutboxAsync(), or apply the files in migrations/ in order.";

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

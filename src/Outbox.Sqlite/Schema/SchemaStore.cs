using System.Data.Common;
using Microsoft.Data.Sqlite;
using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class SchemaStore(Database database) : ISchemaStore
{
    private const string EfCountsTables =
        "FROM \"sqlite_master\" WHERE \"type\" = 'table' AND \"rootpage\" IS NOT NULL";

    public IReadOnlyList<Migration> Migrations { get; } = Migration.EmbeddedIn(typeof(SchemaStore).Assembly);

    public string Location
    {
        get
        {
            using var borrowed = database.Connections.Borrow();
            return LocationOf(borrowed.Connection);
        }
    }

    /// <summary>Reads the connection string, since an open connection shows its file in another form.</summary>
    public string LocationOf(DbConnection connection)
    {
        var settings = new SqliteConnectionStringBuilder(connection.ConnectionString);
        var isPath =
            settings.Mode != SqliteOpenMode.Memory
            && settings.DataSource is not ("" or ":memory:" or ['f', 'i', 'l', 'e', ':', ..]);
        return $"the SQLite database {(isPath ? Path.GetFullPath(settings.DataSource) : settings.DataSource)}";
    }

    public Task<SchemaVersion> ReadVersionAsync(CancellationToken cancellationToken) =>
        database.ReadAsync(ReadVersion, cancellationToken);

    public async Task ApplyAsync(CancellationToken cancellationToken)
    {
        // EF Core turns WAL on when it creates a database, which it will not do now that the file exists.
        await database.ReadAsync(
            session => session.Exists("select 1 from sqlite_master") ? 0 : session.Execute("pragma journal_mode = wal"),
            cancellationToken
        );
        await database.WriteAsync(
            session =>
            {
                var applied = ReadVersion(session).Current;
                return Migrations
                    .Where(migration => migration.Version > applied)
                    .Sum(migration => session.Execute(migration.Sql));
            },
            cancellationToken
        );

        if ((await ReadVersionAsync(cancellationToken)).Current == 0)
        {
            throw new OutboxException(
                "This in-memory SQLite database vanishes when its connection closes, so it cannot hold an outbox. "
                    + "Use a file."
            );
        }
    }

    public string HideFromEnsureCreated(string sql) =>
        sql.Replace(
            EfCountsTables,
            $"{EfCountsTables} AND \"name\" NOT GLOB 'outbox_*' AND \"name\" <> 'sqlite_sequence'",
            StringComparison.Ordinal
        );

    private static SchemaVersion ReadVersion(Session session)
    {
        SchemaVersion? Read(string from) =>
            session.Exists("select 1 from sqlite_master where name = $1", from)
                ? session.Query<SchemaVersion?>(
                    row => row.IsDBNull(0) ? null : new SchemaVersion(row.GetInt32(0), row.GetInt32(1)),
                    $"select max(version), max(oldest_compatible) from {from}"
                )[0]
                : null;

        // A clean-up may have emptied the table. The schema then tells its own version, unless it is the first.
        return Read("outbox_migration")
            ?? Read("outbox_version")
            ?? (
                session.Exists("select 1 from sqlite_master where name = 'outbox_migration'")
                    ? new SchemaVersion(1, 1)
                    : default
            );
    }
}

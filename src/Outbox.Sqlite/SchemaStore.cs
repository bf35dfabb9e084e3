using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class SchemaStore(Database database) : ISchemaStore
{
    private const string EfCountsTables = "FROM \"sqlite_master\" WHERE \"type\" = 'table' AND \"rootpage\" IS NOT NULL";

    public IReadOnlyList<Migration> Migrations { get; } = Migration.EmbeddedIn(typeof(SchemaStore).Assembly);

    public string Location
    {
        get
        {
            using var borrowed = database.Connections.Borrow();
            return $"the SQLite database {borrowed.Connection.DataSource}";
        }
    }

    public Task<SchemaVersion> ReadVersionAsync(CancellationToken cancellationToken) => database.ReadAsync(ReadVersion, cancellationToken);

    public async Task ApplyAsync(CancellationToken cancellationToken)
    {
        // EF Core turns WAL on when it creates a database, which it will not do now that the file exists.
        await database.ReadAsync(session => session.Exists("select 1 from sqlite_master") ? 0 : session.Execute("pragma journal_mode = wal"), cancellationToken);
        await database.WriteAsync(
            session =>
            {
                var applied = ReadVersion(session).Current;
                return Migrations.Where(migration => migration.Version > applied).Sum(migration => session.Execute(migration.Sql));
            },
            cancellationToken);

        if ((await ReadVersionAsync(cancellationToken)).Current == 0)
        {
            throw new OutboxException("This in-memory SQLite database vanishes when its connection closes, so it cannot hold an outbox. Use a file.");
        }
    }

    public string HideFromEnsureCreated(string sql) =>
        sql.Replace(EfCountsTables, $"{EfCountsTables} AND \"name\" NOT GLOB 'outbox_*' AND \"name\" <> 'sqlite_sequence'", StringComparison.Ordinal);

    private static SchemaVersion ReadVersion(Session session) => session.Exists("select 1 from sqlite_master where name = 'outbox_migration'")
        ? session.Query(row => new SchemaVersion(row.GetInt32(0), row.GetInt32(1)), "select coalesce(max(version), 0), coalesce(max(oldest_compatible), 0) from outbox_migration")[0]
        : default;
}

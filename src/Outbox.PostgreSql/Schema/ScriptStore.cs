using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class ScriptStore(Database database) : IScriptStore
{
    /// <summary>
    /// Even "if not exists" needs the right to create schemas, which the owner of a schema made for it may lack.
    /// </summary>
    private string CreateSchemaIfMissing =>
        $"""
            do $$ begin
                if not exists (select from pg_namespace where nspname = '{database.Schema}') then
                    create schema outbox;
                end if;
            end $$;
            """;

    /// <summary>Takes the lock that a starting host takes, so that the two cannot migrate at once.</summary>
    public string Write(IReadOnlyList<Migration> migrations, int from) =>
        database.Localize(
            $"""
            -- Takes the Outbox schema from version {from} to {migrations[^1].Version}, all or nothing:
            --   psql --set ON_ERROR_STOP=1 --file <this file>

            begin isolation level read committed;

            do $$
            declare
                applied integer := 0;
            begin
                perform pg_advisory_xact_lock(hashtextextended('outbox migrations: {database.Schema}', 0));
                if exists (
                    select from pg_tables where schemaname = '{database.Schema}' and tablename = 'migration'
                ) then
                    select coalesce(max(version), 0) into applied from outbox.migration;
                end if;
                if applied <> {from} then
                    raise exception 'this script starts from version {from}, and the schema is at version %', applied;
                end if;
            end $$;

            {string.Concat(migrations.Where(migration => migration.Version > from).Select(Section))}commit;

            """
        );

    private string Section(Migration migration)
    {
        var sql = migration.Sql.Replace(SchemaStore.CreateSchema, CreateSchemaIfMissing, StringComparison.Ordinal);
        return $"-- {migration.FileName}\n{sql.TrimEnd()}\n\n";
    }
}

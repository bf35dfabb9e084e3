using Outbox.Storage;

namespace Outbox.Sqlite;

internal sealed class ScriptStore : IScriptStore
{
    public string Write(IReadOnlyList<Migration> migrations, int from)
    {
        var readVersion =
            from == 0
                ? "select count(*) from sqlite_master where name = 'outbox_migration'"
                : "select coalesce(max(version), 0) from outbox_migration";
        return $"""
            -- Takes the Outbox schema from version {from} to {migrations[^1].Version}, all or nothing:
            --   sqlite3 -bail app.db < <this file>

            begin immediate;

            -- Outside a trigger, only a constraint can stop a script.
            create temp table outbox_guard (
                version integer constraint "this script starts from version {from}" check (version = {from})
            );
            insert into outbox_guard {readVersion};
            drop table outbox_guard;

            {string.Concat(migrations.Where(migration => migration.Version > from).Select(Section))}commit;

            """;
    }

    private static string Section(Migration migration) => $"-- {migration.FileName}\n{migration.Sql.TrimEnd()}\n\n";
}

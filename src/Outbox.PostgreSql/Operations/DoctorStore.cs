using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class DoctorStore(Database database) : IDoctorStore
{
    private const string Transactions = "transactions";
    private const string Bloat = "bloat";
    private const string Settings = "settings";

    /// <summary>
    /// Well above the queues' own vacuum thresholds, so that a busy minute between two vacuums is not reported.
    /// </summary>
    private const long ManyDeadRows = 100_000;
    private const long LargeTableBytes = 256 << 20;

    /// <summary>No row takes more than a page of its table and a page of indexes.</summary>
    private const long MostBytesPerRow = 16 << 10;

    /// <summary>
    /// Whatever keeps vacuum from removing rows. A writer in another database counts, since every snapshot here reaches
    /// back to it. Slots, standbys and other roles' sessions show no start time, so they are judged by how many
    /// transactions they are behind. Query text is left out, because it can hold secrets.
    /// </summary>
    private const string FindHolders = """
        select holder, date_trunc('second', now() - since)::text, behind, remedy
        from (
            select
                concat_ws(
                    ', ', 'Process ' || pid, 'role ' || usename, 'application ' || nullif(application_name, ''),
                    'database ' || datname, state
                ) as holder,
                xact_start as since,
                greatest(age(backend_xid), age(backend_xmin)) as behind,
                format('select pg_terminate_backend(%s)', pid) as remedy
            from pg_stat_activity
            where pid <> pg_backend_pid()
                and backend_type is distinct from 'autovacuum worker'
                and (
                    backend_xid is not null
                    or (backend_xmin is not null and coalesce(datname = current_database(), true))
                )
            union all
            select format('The prepared transaction %L in database %s', gid, database), prepared, age(transaction),
                format('rollback prepared %L', gid)
            from pg_prepared_xacts
            union all
            select format('The replication slot %s', slot_name), null, age(xmin),
                format('select pg_drop_replication_slot(%L)', slot_name)
            from pg_replication_slots
            where xmin is not null
        ) holders
        where coalesce(now() - since >= $1, behind > 100000)
        order by behind desc, since
        limit 20
        """;

    private const string ReadTables = """
        select format('%I.%I', s.schemaname, s.relname),
            s.n_live_tup,
            s.n_dead_tup,
            pg_relation_size(s.relid) + pg_indexes_size(s.relid),
            coalesce((
                select option_value::boolean
                from pg_options_to_table(c.reloptions)
                where option_name = 'autovacuum_enabled'
            ), true),
            greatest(s.n_live_tup, c.reltuples::bigint)
        from pg_stat_user_tables s
        join pg_class c on c.oid = s.relid
        where s.schemaname = $1
        order by s.relname
        """;

    private const string ReadServer = """
        select current_setting('autovacuum')::boolean and current_setting('track_counts')::boolean,
            pg_is_in_recovery(),
            pg_has_role('pg_read_all_stats', 'usage')
        """;

    public async Task<IReadOnlyList<Finding>> ExamineAsync(TimeSpan maxAge, CancellationToken cancellationToken)
    {
        var servers = await database.QueryAsync(database.Statement(ReadServer), Server.Read, cancellationToken);
        var server = servers[0];
        var holders = await database.QueryAsync(database.Statement(FindHolders, maxAge), ReadHolder, cancellationToken);
        var tables = await database.QueryAsync(
            database.Statement(ReadTables, database.Schema),
            Table.Read,
            cancellationToken
        );

        var unseen = server.SeesAllSessions
            ? ""
            : " Without pg_read_all_stats, this role cannot see how long other roles' transactions have been open.";
        return
        [
            .. Finding.OrOk(Transactions, $"No old transaction holds back vacuum.{unseen}", holders),
            .. Finding.OrOk(
                Bloat,
                $"Tables and indexes take {tables.Sum(table => table.Bytes) >> 20} MiB, "
                    + $"with {tables.Sum(table => table.DeadRows)} deleted rows to vacuum.",
                tables.SelectMany(JudgeSize)
            ),
            .. Finding.OrOk(Settings, "Autovacuum is on.", JudgeSettings(server, tables)),
        ];
    }

    private static Finding ReadHolder(NpgsqlDataReader row)
    {
        var holder = row.GetString(0);
        var age = row.IsDBNull(1) ? $"{row.GetInt32(2)} transactions" : row.GetString(1);
        var remedy = row.GetString(3);
        return new(
            Transactions,
            Severity.Problem,
            $"{holder}: has held back vacuum for {age}.",
            $"Claims slow down while it lasts. Have its owner end it or, as a last resort: {remedy}"
        );
    }

    private static IEnumerable<Finding> JudgeSize(Table table)
    {
        if (table.DeadRows > Math.Max(ManyDeadRows, table.LiveRows))
        {
            yield return new(
                Bloat,
                Severity.Warning,
                $"{table.Name} has {table.DeadRows} deleted rows and {table.LiveRows} live ones.",
                $"End any old transaction, then: vacuum {table.Name}"
            );
        }
        else if (table.Bytes > Math.Max(LargeTableBytes, (table.MostRows + table.DeadRows) * MostBytesPerRow))
        {
            yield return new(
                Bloat,
                Severity.Warning,
                $"{table.Name} takes {table.Bytes >> 20} MiB for {table.MostRows} rows.",
                "The space is reused. To give it back, at the cost of locking the table meanwhile: "
                    + $"vacuum full {table.Name}"
            );
        }
    }

    private static IEnumerable<Finding> JudgeSettings(Server server, List<Table> tables)
    {
        if (server.IsStandby)
        {
            yield return new(
                Settings,
                Severity.Warning,
                "This server is a standby, so its statistics say little about the outbox.",
                "Connect to the primary."
            );
        }

        if (!server.Autovacuum)
        {
            yield return new(
                Settings,
                Severity.Problem,
                "Autovacuum is off, so the queues only grow.",
                "Turn on the server's autovacuum and track_counts settings."
            );
        }

        foreach (var table in tables.Where(table => !table.Autovacuum))
        {
            yield return new(
                Settings,
                Severity.Problem,
                $"Autovacuum is off for {table.Name}.",
                $"Turn it on: alter table {table.Name} reset (autovacuum_enabled)"
            );
        }
    }

    private sealed record Server(bool Autovacuum, bool IsStandby, bool SeesAllSessions)
    {
        public static Server Read(NpgsqlDataReader row) => new(row.GetBoolean(0), row.GetBoolean(1), row.GetBoolean(2));
    }

    /// <summary>
    /// A crash resets the count of live rows, so <c>MostRows</c> also considers the planner's estimate.
    /// </summary>
    private sealed record Table(string Name, long LiveRows, long DeadRows, long Bytes, bool Autovacuum, long MostRows)
    {
        public static Table Read(NpgsqlDataReader row) =>
            new(
                row.GetString(0),
                row.GetInt64(1),
                row.GetInt64(2),
                row.GetInt64(3),
                row.GetBoolean(4),
                row.GetInt64(5)
            );
    }
}

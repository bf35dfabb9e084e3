namespace Outbox.Benchmarks.Postgres;

/// <summary>Reads <c>pg_stat_statements</c> from a database of its own, so that the reading is not counted.</summary>
internal sealed class StatementStatistics(Server server)
{
    private Database? _reader;

    /// <summary>Tracks sessions that connect from now on, including the statements inside functions.</summary>
    public Task TrackAsync(Database database) =>
        QueryAsync<object?>($"alter database {database.Name} set pg_stat_statements.track = 'all'");

    public Task ResetAsync(Database database) =>
        QueryAsync<object?>($"select pg_stat_statements_reset(0, {Id(database)}, 0)::text");

    /// <summary>Statements sent by clients, BEGIN and COMMIT among them.</summary>
    public Task<long> CountAsync(Database database) =>
        QueryAsync<long>(
            $"select coalesce(sum(calls), 0)::bigint from pg_stat_statements where toplevel and dbid = {Id(database)}"
        );

    /// <summary>The costliest statements as a text table. A nested statement's time is also in its caller's.</summary>
    public Task<string> TopAsync(Database database) =>
        QueryAsync<string>(
            $"""
            select concat_ws(e'\n', '  total ms    calls  mean ms      rows    buffers   WAL kB  statement',
                string_agg(line, e'\n' order by total_exec_time desc))
            from (
                select total_exec_time, format('%10s %8s %8s %9s %10s %8s  %s%s',
                    round(total_exec_time), calls, round(mean_exec_time::numeric, 3), rows,
                        shared_blks_hit + shared_blks_read, round(wal_bytes / 1000),
                    case when not toplevel then '(nested) ' end,
                        left(regexp_replace(query, '\s+', ' ', 'g'), 200)) as line
                from pg_stat_statements where dbid = {Id(database)}
                order by total_exec_time desc limit 12) top
            """
        );

    private static string Id(Database database) => $"(select oid from pg_database where datname = '{database.Name}')";

    private async Task<T> QueryAsync<T>(string sql)
    {
        if (_reader is null)
        {
            if (
                !await server.Admin.ScalarAsync<bool>(
                    "select current_setting('shared_preload_libraries') like '%pg_stat_statements%'"
                )
            )
            {
                throw new BenchmarkException(
                    "Counting statements needs pg_stat_statements in the server's shared_preload_libraries."
                );
            }

            _reader = await server.CreateAsync();
            await _reader.ExecuteAsync("create extension pg_stat_statements");
        }

        return await _reader.ScalarAsync<T>(sql);
    }
}

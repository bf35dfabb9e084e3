namespace Outbox.RollingDeploy;

/// <summary>What PostgreSQL has seen its clients run, which shows whether the workload reaches everything.</summary>
internal sealed class StatementStatistics(TestDatabase database)
{
    public const string ServerSetting = "shared_preload_libraries=pg_stat_statements";

    public Task ResetAsync() =>
        database.ExecuteAsync("create extension if not exists pg_stat_statements; select pg_stat_statements_reset()");

    /// <summary>A round of fan-out answers with one row, and with one more for each event that it hands off.</summary>
    public async Task<bool> HasHandedOffAsync()
    {
        const string FanOut = "pg_stat_statements where strpos(query, 'outbox._fan_out(') > 0";
        return await database.CountAsync($"{FanOut} and rows > calls") > 0;
    }

    public async Task<List<string>> FindUncalledAsync(IEnumerable<string> routines)
    {
        var statements = string.Join('\n', await database.LinesAsync("select query from pg_stat_statements"));
        return [.. routines.Where(routine => !statements.Contains($"{routine}(", StringComparison.Ordinal))];
    }
}

namespace Outbox.Cli.Tests;

public abstract class DoctorTests(StoreKind kind) : CliTest(kind)
{
    [Fact]
    public async Task Dead_requests_warn_and_stopped_work_fails()
    {
        var app = await StartWithFailuresAsync();

        Assert.Equal(["warning dead: mail has 5 dead requests."], await ComplaintsAsync(ExitCode.Done));
        (await Cli.RunAsync("doctor", "--strict")).Expect(ExitCode.Unhealthy, "0 problems and 1 warning");
        await Cli.OkAsync("dead", "cancel", "--all", "--yes");
        Assert.Empty(await ComplaintsAsync(ExitCode.Done, "--strict"));

        await app.StopAsync();
        await app.PlaceAsync(1);
        await Db.AdvanceClockAsync(TimeSpan.FromDays(2));
        Assert.Equal(
            ["problem handlers: No live worker has audit.", "problem handlers: No live worker has mail.", "problem backlog: 1 event to fan out, the oldest for 2d0h."],
            await ComplaintsAsync(ExitCode.Unhealthy));
    }

    private async Task<List<string>> ComplaintsAsync(ExitCode code, params string[] options) =>
    [
        .. (await Cli.RunAsync(["doctor", "--json", .. options])).Expect(code).Json.GetProperty("findings").EnumerateArray()
            .Select(finding => $"{finding.GetProperty("severity")} {finding.GetProperty("check")}: {finding.GetProperty("message")}")
            .Where(line => !line.StartsWith("ok", StringComparison.Ordinal)),
    ];

    public sealed class OnPostgreSql() : DoctorTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Old_transaction_is_named_without_its_query()
        {
            await Cli.OkAsync("migrate");
            await using var connection = await Db.OpenAsync();
            await using var command = connection.CreateCommand();
            command.CommandText = "begin isolation level repeatable read; select pg_backend_pid(), 'hunter2'";
            var pid = await command.ExecuteScalarAsync();

            var report = (await Cli.RunAsync("doctor", "--max-age", "0s")).Expect(ExitCode.Unhealthy).Words;

            Assert.Matches($"problem transactions Process {pid}, .*idle in transaction.*\n.*pg_terminate_backend\\({pid}\\)", report);
            Assert.DoesNotContain("hunter2", report);
            Assert.Empty(await ComplaintsAsync(ExitCode.Done));
        }

        [Fact]
        public async Task Table_that_is_not_vacuumed_is_named()
        {
            await Cli.OkAsync("migrate");
            await Db.ExecuteAsync("""
                alter table outbox.changed_key set (autovacuum_enabled = off);
                insert into outbox.changed_key select 1, 'k' from generate_series(0, 100000);
                delete from outbox.changed_key;
                select pg_stat_force_next_flush()
                """);
            await Db.WaitForCountAsync(1, "pg_stat_user_tables where n_dead_tup > 100000");

            Assert.Equal(
                ["warning bloat: outbox.changed_key has 100001 deleted rows and 0 live ones.", "problem settings: Autovacuum is off for outbox.changed_key."],
                await ComplaintsAsync(ExitCode.Unhealthy));
        }
    }

    public sealed class OnSqlite() : DoctorTests(StoreKind.Sqlite)
    {
        [Fact]
        public async Task Mostly_empty_file_and_a_rollback_journal_are_named()
        {
            await Cli.OkAsync("migrate");
            await Db.ExecuteAsync("pragma journal_mode = delete; pragma synchronous = off; create table big as select zeroblob(70000000); drop table big");

            Assert.Equal(["warning bloat", "warning settings"], (await ComplaintsAsync(ExitCode.Done)).Select(line => line.Split(':')[0]));
        }
    }
}

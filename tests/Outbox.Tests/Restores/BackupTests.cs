using System.Collections.Concurrent;
using Microsoft.Data.Sqlite;
using Microsoft.Extensions.Diagnostics.HealthChecks;
using Npgsql;

namespace Outbox.Tests.Restores;

/// <summary>A backup is restored under a running worker.</summary>
public abstract class BackupTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<string> _handled = new();
    private readonly Signal _release = new();
    private readonly string _file = Path.Combine(Path.GetTempPath(), $"outbox-backup-{Guid.NewGuid():N}");

    public sealed class OnPostgreSql() : BackupTests(StoreKind.PostgreSql)
    {
        [Fact]
        public Task Events_run_after_a_restore_that_is_not_one_transaction() =>
            AssertWorksAfterAsync(() =>
                LocalPostgres.RunClientAsync(Db, "pg_restore", "--clean", "--exit-on-error", _file)
            );

        [Fact]
        public async Task Events_run_after_the_database_is_copied_back_from_a_template()
        {
            var name = new NpgsqlConnectionStringBuilder(Db.ConnectionString).Database;
            await (await StartAsync(Subscribe)).StopAsync();
            await AdministerAsync($"alter database {name} allow_connections false");
            await AdministerAsync(
                $"select pg_terminate_backend(pid, 60000) from pg_stat_activity where datname = '{name}'"
            );
            await AdministerAsync($"create database {name}_copy template {name}");
            Own(new Cleanup(() => AdministerAsync($"drop database {name}_copy")));
            await AdministerAsync($"alter database {name} allow_connections true");
            NpgsqlConnection.ClearPool(new NpgsqlConnection(Db.ConnectionString));

            await AssertWorksAfterAsync(async () =>
            {
                await AdministerAsync($"drop database {name} with (force)");
                await AdministerAsync($"create database {name} template {name}_copy");
                NpgsqlConnection.ClearPool(new NpgsqlConnection(Db.ConnectionString));
            });
        }

        [Fact]
        public async Task Worker_touches_nothing_between_the_steps_of_a_restore()
        {
            var app = await StartAsync(Subscribe, ShopShorthand.AddHealthChecks);
            await app.RaiseAsync(new OrderPlaced(1, "delayed"), new RaiseOptions { Delay = TimeSpan.FromHours(1) });
            await Db.WaitForCountAsync(1, "outbox.requests");
            await BackUpAsync();
            var definitions = await LocalPostgres.RunClientAsync(Db, "pg_dump", "--section=pre-data");
            var withoutPsqlCommands = string.Join('\n', definitions.Split('\n').Where(line => !line.StartsWith('\\')));

            await Db.ExecuteAsync(
                $"drop schema outbox cascade; drop table orders, tickets; {withoutPsqlCommands}; reset all"
            );
            await Wait.UntilAsync(async () =>
                (await app.HealthDescriptionAsync())?.Contains("waits for the restore") == true
            );
            await LocalPostgres.RunClientAsync(
                Db,
                "pg_restore",
                "--section=data",
                "--section=post-data",
                "--exit-on-error",
                _file
            );

            await app.WaitForHealthAsync(HealthStatus.Healthy);
            Assert.Equal(["h|pending|0"], await Db.RequestsAsync());
        }

        protected override Task BackUpAsync() =>
            LocalPostgres.RunClientAsync(Db, "pg_dump", "--format=custom", "--file", _file);

        protected override Task RestoreAsync() =>
            LocalPostgres.RunClientAsync(Db, "pg_restore", "--clean", "--single-transaction", _file);

        private static async Task AdministerAsync(string sql)
        {
            await using var admin = new NpgsqlConnection(await SharedPostgres.ConnectionStringAsync());
            await admin.OpenAsync();
            await new NpgsqlCommand(sql, admin).ExecuteNonQueryAsync();
        }
    }

    public sealed class OnSqlite() : BackupTests(StoreKind.Sqlite)
    {
        protected override Task BackUpAsync() => Db.ExecuteAsync($"vacuum into '{_file}'");

        protected override async Task RestoreAsync()
        {
            await using var backup = new SqliteConnection($"Data Source={_file};Pooling=false");
            await backup.OpenAsync();
            await using var live = (SqliteConnection)await Db.OpenAsync();
            SQLitePCL.raw.sqlite3_busy_timeout(live.Handle, (int)Wait.Limit.TotalMilliseconds);
            backup.BackupDatabase(live);
        }
    }

    public override async Task DisposeAsync()
    {
        await base.DisposeAsync();
        File.Delete(_file);
    }

    [Fact]
    public Task Events_run_after_a_restore() => AssertWorksAfterAsync(RestoreAsync);

    [Fact]
    public async Task Request_that_was_running_at_the_time_of_the_backup_runs_again()
    {
        var app = await StartAsync(Subscribe);
        await app.RaiseAsync(new OrderPlaced(1, "held"));
        await Wait.UntilAsync(() => _handled.Count == 1);
        await BackUpAsync();
        _release.Set();
        await Db.WaitUntilIdleAsync();
        await WaitForHeartbeatAsync();

        await RestoreAsync();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["held", "held"], _handled);
        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
    }

    protected abstract Task BackUpAsync();

    protected abstract Task RestoreAsync();

    private async Task AssertWorksAfterAsync(Func<Task> restore)
    {
        var app = await StartAsync(Subscribe);
        await BackUpAsync();
        foreach (var count in new[] { 1500, 1, 1 })
        {
            await app.PlaceAsync(count);
            await Db.WaitUntilIdleAsync();
        }

        await WaitForHeartbeatAsync();
        await restore();
        await Db.WaitForCountAsync(0, "outbox.events");
        await app.RaiseAllAsync(Enumerable.Range(1, 5).Select(number => new OrderPlaced(number, "after")));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(5, _handled.Count(note => note == "after"));
        await app.WaitForLogAsync("changed under the worker");
    }

    /// <summary>On SQLite, it is an undone heartbeat that shows a restore.</summary>
    private async Task WaitForHeartbeatAsync()
    {
        const string LeaseEnd = "select cast(max(expires_at) as text) from outbox.heartbeat";
        var before = await Db.LineAsync(LeaseEnd);
        await Wait.UntilAsync(async () => Kind != StoreKind.Sqlite || await Db.LineAsync(LeaseEnd) != before);
    }

    private void Subscribe(OutboxBuilder outbox) =>
        outbox
            .On<OrderPlaced>()
            .Handle("h", (e, _, ct) =>
            {
                _handled.Enqueue(e.Note);
                return e.Note == "held" ? _release.WaitAsync(ct) : Task.CompletedTask;
            });
}

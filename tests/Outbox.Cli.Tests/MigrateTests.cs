namespace Outbox.Cli.Tests;

public abstract class MigrateTests(StoreKind kind) : CliTest(kind)
{
    [Fact]
    public async Task Migrate_can_be_repeated_and_stores_no_config_map()
    {
        Assert.StartsWith("Created the outbox", (await Cli.OkAsync("migrate")).Output);
        Assert.Contains("up to date", (await Cli.OkAsync("migrate")).Output);
        Assert.Contains("no handlers", (await Cli.OkAsync("handlers")).Output);
    }

    [Fact]
    public async Task Script_made_without_a_database_gives_a_schema_that_an_application_runs_on()
    {
        var store = Kind.ToString().ToLowerInvariant();
        var script = await new CliRun().JsonAsync("migrate", "--script", "--store", store);
        await Db.ExecuteAsync(script.GetProperty("sql").GetString());
        await Db.ExecuteAsync(
            (
                await new CliRun().OkAsync(
                    "migrate",
                    "--script",
                    "--store",
                    store,
                    "--from",
                    $"{script.GetProperty("to")}"
                )
            ).Output
        );

        var app = await StartAsync(outbox =>
            outbox.Configure(options => options.MigrateOnStart = false).On<OrderPlaced>().Do("mail")
        );
        await app.PlaceAsync(1);

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
    }

    [Fact]
    public async Task Schema_that_is_too_new_is_refused()
    {
        await Cli.OkAsync("migrate");
        await Db.ExecuteAsync("insert into outbox.migration (version, oldest_compatible) values (999, 999)");

        (await Cli.RunAsync("migrate")).Expect(ExitCode.WrongSchema, "Update the tool");
        (await Cli.RunAsync("status")).Expect(ExitCode.WrongSchema, "Update the tool");
        Assert.Contains("problem schema", (await Cli.RunAsync("doctor")).Expect(ExitCode.Unhealthy).Words);
    }

    public sealed class OnSqlite() : MigrateTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : MigrateTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Script_honours_the_schema()
        {
            await Db.ExecuteAsync((await new CliRun().OkAsync("migrate", "--script", "--schema", "Shop-1")).Output);

            await Cli.OkAsync("raise", "E", "--data", "{}", "--schema", "Shop-1");
            Assert.Equal(
                (1, 0),
                (await Db.CountAsync("\"Shop-1\".events"), await Db.CountAsync("pg_namespace where nspname = 'outbox'"))
            );
        }
    }
}

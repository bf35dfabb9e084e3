using System.CommandLine;
using Outbox.Cli.Connecting;
using Outbox.Cli.Output;
using Outbox.Storage;

namespace Outbox.Cli.Commands;

internal static class MigrateCommand
{
    public static Command Create(Tool tool)
    {
        var script = new Option<bool>("--script")
        {
            Description = "Print the SQL instead of running it. Needs no database.",
        };
        var from = new Option<int?>("--from")
        {
            Description = "With --script: the version that the schema is at. The default is 0, for none.",
            HelpName = "version",
        };
        var store = new Option<string>("--store")
        {
            Description = "With --script: which SQL. The default is the database's, or else postgresql.",
        };
        store.AcceptOnlyFromAmong("postgresql", "sqlite");
        return tool.Define(new("migrate", "Create or upgrade the schema.") { script, from, store }, run => run.Get(
                script
            )
                ? WriteScriptAsync(run, run.Get(from) ?? 0, run.Get(store))
            : run.Get(from) is null && run.Get(store) is null ? ApplyAsync(run)
            : throw ToolException.BadInput("--from and --store go with --script."));
    }

    private static async Task ApplyAsync(Invocation run)
    {
        var outbox = run.Connect(run.Target, mayCreate: true);
        var from = await outbox.ReadVersionAsync(run.Cancellation);
        await Migrator.MigrateAsync(outbox.Store.Schema, run.Cancellation);
        var to = Math.Max(from, outbox.LatestVersion);
        run.Print(
            new { From = from, To = to },
            from == to ? $"The outbox in {outbox.Location} is up to date, at version {to}."
                : from == 0 ? $"Created the outbox in {outbox.Location}, at version {to}."
                : $"Migrated the outbox in {outbox.Location} from version {from} to {to}."
        );
    }

    private static Task WriteScriptAsync(Invocation run, int from, string? store)
    {
        var outbox = run.Connect(
            new Target(store is null ? run.Target?.IsSqlite == true : store == "sqlite", connectionString: ""),
            mayCreate: true
        );
        if (from < 0 || from > outbox.LatestVersion)
        {
            throw ToolException.BadInput(
                $"--from is {from}. This tool knows the versions 0 to {outbox.LatestVersion}."
            );
        }

        var sql = outbox.Store.Scripts.Write(outbox.Store.Schema.Migrations, from);
        return run.Terminal.Output.WriteAsync(
            run.WantsJson
                ? $"{JsonOutput.Write(new { From = from, To = outbox.LatestVersion, Sql = sql }, indented: true)}\n"
                : sql
        );
    }
}

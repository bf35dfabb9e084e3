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
        return tool.Define(new("migrate", "Create or upgrade the schema.") { script, from, store }, run =>
            RunAsync(run, run.Get(script), run.Get(from), run.Get(store))
        );
    }

    private static Task RunAsync(Invocation run, bool script, int? from, string? store)
    {
        if (script)
        {
            return WriteScriptAsync(run, from ?? 0, store);
        }

        if (from is not null || store is not null)
        {
            throw ToolException.BadInput("--from and --store go with --script.");
        }

        return ApplyAsync(run);
    }

    private static async Task ApplyAsync(Invocation run)
    {
        var outbox = run.Connect(run.Target, mayCreate: true);
        var from = await outbox.ReadVersionAsync(run.Cancellation);
        await Migrator.MigrateAsync(outbox.Store.Schema, run.Cancellation);
        var to = Math.Max(from, outbox.LatestVersion);
        var sentence = from switch
        {
            _ when from == to => $"The outbox in {outbox.Location} is up to date, at version {to}.",
            0 => $"Created the outbox in {outbox.Location}, at version {to}.",
            _ => $"Migrated the outbox in {outbox.Location} from version {from} to {to}.",
        };
        run.Print(new { From = from, To = to }, sentence);
    }

    private static Task WriteScriptAsync(Invocation run, int from, string? store)
    {
        var isSqlite = store is null ? run.Target?.IsSqlite == true : store == "sqlite";
        var outbox = run.Connect(new Target(isSqlite, connectionString: ""), mayCreate: true);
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

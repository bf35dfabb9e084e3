using System.CommandLine;

namespace Outbox.Cli;

/// <summary>The options that every command takes.</summary>
internal sealed class CommonOptions
{
    public const string DatabaseVariable = "OUTBOX_DATABASE";
    public const string SchemaVariable = "OUTBOX_SCHEMA";

    public Option<string> Database { get; } =
        new("--database", "-d")
        {
            Description =
                "A postgres:// URL, an Npgsql connection string, a SQLite file, "
                + $"or env:NAME for a variable that holds one. The default is ${DatabaseVariable}.",
            Recursive = true,
        };

    public Option<string> Schema { get; } =
        new("--schema")
        {
            Description = $"The PostgreSQL schema. The default is ${SchemaVariable}, or outbox.",
            Recursive = true,
        };

    public Option<bool> Json { get; } = new("--json") { Description = "Print the result as JSON.", Recursive = true };

    public Option<bool> Yes { get; } =
        new("--yes", "-y") { Description = "Do not ask for confirmation.", Recursive = true };

    public Option<string> Actor { get; } =
        new("--as")
        {
            Description = "Who changes are recorded under. The default is user@machine.",
            HelpName = "name",
            Recursive = true,
        };
}

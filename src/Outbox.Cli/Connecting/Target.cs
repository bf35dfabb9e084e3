using System.Data.Common;
using System.Text.RegularExpressions;
using Microsoft.Data.Sqlite;

namespace Outbox.Cli.Connecting;

/// <summary>
/// Which database is meant. Text that cannot be read is never repeated in a message, as it may hold a password.
/// </summary>
internal sealed partial class Target(bool isSqlite, string connectionString)
{
    public const string Forms =
        "a postgres:// URL, an Npgsql connection string such as 'Host=db;Database=shop;Username=app', or a SQLite file";

    public bool IsSqlite => isSqlite;

    public string ConnectionString => connectionString;

    public static Target Parse(string text, Func<string, string?> variable)
    {
        text = text.Trim();
        if (text.StartsWith("env:", StringComparison.Ordinal))
        {
            text = variable(text[4..])?.Trim() is { Length: > 0 } value
                ? value
                : throw ToolException.BadInput($"The environment variable '{text[4..]}' is not set.");
        }

        // Some tools keep the quotes of a .env file.
        text = text is ['"', .. var quoted, '"'] ? quoted : text;
        if (PostgresUrl.Matches(text))
        {
            return new Target(isSqlite: false, PostgresSettings.FromLibpq(PostgresUrl.Read(text)));
        }

        if (SqlitePrefix().Match(text) is { Success: true } prefix)
        {
            return ForSqlite(new() { DataSource = text[prefix.Length..] });
        }

        if (File.Exists(text) || !NotAPath().IsMatch(text))
        {
            return ForSqlite(new() { DataSource = text });
        }

        return PostgresSettings.ReadLibpqPairs(text) is { } pairs
            ? new Target(isSqlite: false, PostgresSettings.FromLibpq(pairs))
            : FromConnectionString(text);
    }

    /// <summary>
    /// SQLite creates the file that it is asked to open, so a mistyped path would look like an empty database.
    /// </summary>
    public Target MustExist()
    {
        if (!isSqlite)
        {
            return this;
        }

        var settings = new SqliteConnectionStringBuilder(connectionString);
        settings.Mode = settings.Mode == SqliteOpenMode.ReadWriteCreate ? SqliteOpenMode.ReadWrite : settings.Mode;
        return File.Exists(settings.DataSource)
            ? new Target(isSqlite, settings.ConnectionString)
            : throw new ToolException(
                ExitCode.NoDatabase,
                $"There is no SQLite file at {settings.DataSource}. Only 'outbox migrate' creates one."
            );
    }

    private static Target FromConnectionString(string text)
    {
        try
        {
            var pairs = new DbConnectionStringBuilder { ConnectionString = text };
            if (pairs.ContainsKey("Data Source") || pairs.ContainsKey("DataSource") || pairs.ContainsKey("Filename"))
            {
                return ForSqlite(new(text));
            }

            var settings = pairs.Keys.Cast<string>().Select(key => (key, (string)pairs[key]));
            return new Target(isSqlite: false, PostgresSettings.FromNpgsql(settings));
        }
        catch (Exception error) when (error is ArgumentException or FormatException)
        {
            throw ToolException.BadInput(
                $"The database is not {Forms}. In a connection string, put quotes around a value that has a semicolon."
            );
        }
    }

    private static Target ForSqlite(SqliteConnectionStringBuilder settings)
    {
        if (settings.DataSource is "" or ":memory:" || settings.Mode == SqliteOpenMode.Memory)
        {
            throw ToolException.BadInput(
                "Give the path of a SQLite file. Another process cannot reach an in-memory database."
            );
        }

        settings.DataSource = Path.GetFullPath(settings.DataSource);
        settings.Pooling = false;
        return new Target(isSqlite: true, settings.ConnectionString);
    }

    [GeneratedRegex("^sqlite:(//)?", RegexOptions.IgnoreCase)]
    private static partial Regex SqlitePrefix();

    /// <summary>Settings, or a URL that is mistyped or another database's. A drive letter is not a scheme.</summary>
    [GeneratedRegex(@"=|^[^/\\]{2,}:|:.*@")]
    private static partial Regex NotAPath();
}

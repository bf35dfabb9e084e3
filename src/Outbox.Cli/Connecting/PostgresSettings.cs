using System.Text.RegularExpressions;
using Npgsql;

namespace Outbox.Cli.Connecting;

/// <summary>
/// Builds an Npgsql connection string. An unknown setting is refused, since it may be a mistyped sslmode.
/// </summary>
internal static partial class PostgresSettings
{
    private static readonly Dictionary<string, string> LibpqNames = new(StringComparer.OrdinalIgnoreCase)
    {
        ["user"] = "Username",
        ["dbname"] = "Database",
        ["sslmode"] = "SSL Mode",
        ["sslrootcert"] = "Root Certificate",
        ["sslcert"] = "SSL Certificate",
        ["sslkey"] = "SSL Key",
        ["sslpassword"] = "SSL Password",
        ["sslnegotiation"] = "SSL Negotiation",
        ["gssencmode"] = "GSS Encryption Mode",
        ["channel_binding"] = "Channel Binding",
        ["connect_timeout"] = "Timeout",
        ["application_name"] = "Application Name",
        ["client_encoding"] = "Client Encoding",
        ["target_session_attrs"] = "Target Session Attributes",
    };

    /// <summary>Reads psql's <c>host=db dbname=shop</c>, or returns null for any other form.</summary>
    public static IEnumerable<(string Key, string Value)>? ReadLibpqPairs(string text) =>
        LibpqPairs().Match(text) is { Success: true } match
            ? match
                .Groups["key"]
                .Captures.Zip(match.Groups["value"].Captures, (key, value) =>
                    (key.Value, Escape().Replace(value.Value, "$1"))
                )
            : null;

    public static string FromLibpq(IEnumerable<(string Key, string Value)> settings) =>
        FromNpgsql(
            settings.Select(setting =>
                (
                    LibpqNames.GetValueOrDefault(setting.Key, setting.Key),
                    setting.Key == "sslmode" ? setting.Value.Replace("-", "", StringComparison.Ordinal) : setting.Value
                )
            )
        );

    public static string FromNpgsql(IEnumerable<(string Key, string Value)> settings)
    {
        var built = new NpgsqlConnectionStringBuilder { ApplicationName = "outbox" };
        foreach (var (key, value) in settings)
        {
            try
            {
                built[key] = value;
            }
            catch (Exception error)
                when (error is ArgumentException or FormatException or OverflowException or KeyNotFoundException)
            {
                // What follows a password may be the rest of it.
                throw ToolException.BadInput(
                    built.ContainsKey(key) || built.Password is null
                        ? $"The database setting '{key}' is unknown or has an invalid value."
                        : "The database has an unknown setting. It is not repeated here, "
                            + "as it may be a part of the password that needs quotes or percent-encoding."
                );
            }
        }

        if (
            string.IsNullOrEmpty(built.Host)
            || $"{built.Host}{built.Username}{built.Database}".Contains('=', StringComparison.Ordinal)
        )
        {
            throw ToolException.BadInput(
                $"The database names no host, or its settings are not separated by semicolons. Give {Target.Forms}."
            );
        }

        if (OneHostWithPort().Match(built.Host) is { Success: true } address)
        {
            (built.Host, built["Port"]) = (address.Groups["host"].Value, address.Groups["port"].Value);
        }

        // Npgsql refuses to choose among one host.
        built.TargetSessionAttributes = built.Host.Contains(',', StringComparison.Ordinal)
            ? built.TargetSessionAttributes
            : null;
        return built.ConnectionString;
    }

    [GeneratedRegex(@"^(?:(?<key>[a-z_]+) *= *(?:'(?<value>(?:[^'\\]|\\.)*)'|(?<value>[^\s';]+))(?:\s+|$))+$")]
    private static partial Regex LibpqPairs();

    [GeneratedRegex(@"\\(.)")]
    private static partial Regex Escape();

    [GeneratedRegex("^(?<host>[^:,]+):(?<port>[1-9][0-9]{0,4})$")]
    private static partial Regex OneHostWithPort();
}

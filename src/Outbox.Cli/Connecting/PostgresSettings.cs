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
    public static IEnumerable<(string Key, string Value)>? ReadLibpqPairs(string text)
    {
        var match = LibpqPairs().Match(text);
        if (!match.Success)
        {
            return null;
        }

        var keys = match.Groups["key"].Captures.Select(key => key.Value);
        var values = match.Groups["value"].Captures.Select(value => Escape().Replace(value.Value, "$1"));
        return keys.Zip(values);
    }

    public static string FromLibpq(IEnumerable<(string Key, string Value)> settings) =>
        FromNpgsql(settings.Select(setting => ToNpgsql(setting.Key, setting.Value)));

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
                // An unknown key after the password may be a piece of that password, so it is not shown.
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
            built.Host = address.Groups["host"].Value;
            built["Port"] = address.Groups["port"].Value;
        }

        // Npgsql accepts target session attributes only when there are several hosts to choose from.
        var hasSeveralHosts = built.Host.Contains(',', StringComparison.Ordinal);
        built.TargetSessionAttributes = hasSeveralHosts ? built.TargetSessionAttributes : null;
        return built.ConnectionString;
    }

    private static (string Key, string Value) ToNpgsql(string libpqKey, string value)
    {
        var key = LibpqNames.GetValueOrDefault(libpqKey, libpqKey);
        return (key, libpqKey == "sslmode" ? value.Replace("-", "", StringComparison.Ordinal) : value);
    }

    [GeneratedRegex(@"^(?:(?<key>[a-z_]+) *= *(?:'(?<value>(?:[^'\\]|\\.)*)'|(?<value>[^\s';]+))(?:\s+|$))+$")]
    private static partial Regex LibpqPairs();

    [GeneratedRegex(@"\\(.)")]
    private static partial Regex Escape();

    [GeneratedRegex("^(?<host>[^:,]+):(?<port>[1-9][0-9]{0,4})$")]
    private static partial Regex OneHostWithPort();
}

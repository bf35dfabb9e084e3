using System.Text.RegularExpressions;

namespace Outbox.Cli.Connecting;

/// <summary>
/// Takes a connection URL apart into libpq's settings. <see cref="Uri"/> cannot, as it knows no list of hosts and no
/// socket folder.
/// </summary>
internal static partial class PostgresUrl
{
    public static bool Matches(string text) => Scheme().IsMatch(text);

    public static List<(string Key, string Value)> Read(string text)
    {
        var url = Parts().Match(text[Scheme().Match(text).Length..]);
        if (!url.Success)
        {
            throw Malformed();
        }

        string[] parts = ["user", "password", "host", "dbname"];
        var settings = parts
            .Where(part => url.Groups[part].Length > 0)
            .Select(part => (part, Uri.UnescapeDataString(url.Groups[part].Value)))
            .ToList();
        foreach (var option in url.Groups["query"].Value.Split('&', StringSplitOptions.RemoveEmptyEntries))
        {
            settings.Add(ReadOption(option));
        }

        return settings;
    }

    private static (string Key, string Value) ReadOption(string option)
    {
        if (option.Split('=', 2) is not [var key, var value])
        {
            throw Malformed();
        }

        // A password with an unescaped ? spills into the options, and brings the @ that follows it.
        if (option.Contains('@', StringComparison.Ordinal) && key is not ("user" or "password"))
        {
            throw Malformed();
        }

        return (Uri.UnescapeDataString(key), Uri.UnescapeDataString(value));
    }

    private static ToolException Malformed() =>
        ToolException.BadInput(
            "The URL is not of the form postgres://user:password@host:port/database?option=value. "
                + "In a password, write / as %2F, ? as %3F, # as %23, @ as %40 and % as %25."
        );

    [GeneratedRegex("^postgres(ql)?://", RegexOptions.IgnoreCase)]
    private static partial Regex Scheme();

    [GeneratedRegex(
        @"^(?:(?<user>[^:/?]*)(?::(?<password>[^/?]*))?@)?"
            + @"(?<host>(?:(?:\[[^\]]+\]|[^:/?@#,]+)(?::[0-9]{1,5})?(?:,|(?=[/?]|$)))*)"
            + @"(?:/(?<dbname>[^?@#]*))?(?:\?(?<query>.*))?$"
    )]
    private static partial Regex Parts();
}

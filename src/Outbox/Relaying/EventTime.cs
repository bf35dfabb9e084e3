using System.Globalization;
using System.Text.RegularExpressions;
using CloudNative.CloudEvents;

namespace Outbox.Relaying;

/// <summary>Reads the attribute <c>time</c>: all of RFC 3339, and what producers commonly write in its place.</summary>
internal static partial class EventTime
{
    /// <summary>Returns it in the usual form of RFC 3339, or as it came if .NET has no such time.</summary>
    public static string Read(string text)
    {
        if (Timestamp().Match(text) is not { Success: true } parts)
        {
            // A number counts from 1970, in a unit that only its producer knows.
            return double.TryParse(text, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out _)
                ? text
                : throw new FormatException($"Its time is '{text}', which is not a timestamp.");
        }

        // .NET has no leap seconds, and counts to seven places.
        var seconds = parts.Groups["seconds"].Value switch
        {
            "" => "00",
            ['6', '0', ..] => "59.9999999",
            var given => given[..Math.Min(given.Length, 10)].Replace(',', '.'),
        };
        var offset = parts.Groups["offset"].Value;
        var usual = $"{parts.Groups["date"]}T{parts.Groups["minutes"]}:{seconds}{(offset is "" ? "Z" : offset)}";
        return DateTimeOffset.TryParse(usual, CultureInfo.InvariantCulture, out var time)
            ? CloudEventsSpecVersion.V1_0.TimeAttribute.Format(time)
            : text;
    }

    [GeneratedRegex(
        """
            ^(?<date>[0-9]{4}-[0-9]{2}-[0-9]{2}) [Tt\ ]
            (?<minutes>[0-9]{2}:[0-9]{2}) (:(?<seconds>[0-9]{2}([.,][0-9]+)?))?
            \ ? ([Zz] | (?<offset>[+-][0-9]{2}(:?[0-9]{2})?))?
            (\[[^\]]+\] | \ [A-Z]+)? \z # a zone's name, as Java and Go add it
            """,
        RegexOptions.IgnorePatternWhitespace | RegexOptions.ExplicitCapture
    )]
    private static partial Regex Timestamp();
}

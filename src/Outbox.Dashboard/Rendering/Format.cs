using System.Globalization;
using System.Text.RegularExpressions;

namespace Outbox.Dashboard.Rendering;

/// <summary>Turns values into short text, the same in every culture.</summary>
internal static partial class Format
{
    public static string Number(long value) => value.ToString("N0", CultureInfo.InvariantCulture);

    public static string Count(long value, string noun) => $"{Number(value)} {noun}{(value == 1 ? "" : "s")}";

    public static string Rate(double perSecond) =>
        perSecond.ToString(
            perSecond switch
            {
                < 0.1 => "0.###",
                < 10 => "0.#",
                _ => "N0",
            },
            CultureInfo.InvariantCulture
        ) + "/s";

    public static string Duration(TimeSpan span) =>
        span.TotalSeconds switch
        {
            <= 0 => "0s",
            < 1 => $"{span.Milliseconds}ms",
            < 10 => span.Milliseconds < 100 ? $"{span.Seconds}s" : $"{span.Seconds}.{span.Milliseconds / 100}s",
            < 60 => $"{span.Seconds}s",
            < 3600 => Pair(span.Minutes, 'm', span.Seconds, 's'),
            < 86400 => Pair(span.Hours, 'h', span.Minutes, 'm'),
            _ => Pair(span.Days, 'd', span.Hours, 'h'),
        };

    public static string Relative(TimeSpan age) =>
        (long)age.TotalSeconds switch
        {
            > 0 and var seconds => $"{Duration(TimeSpan.FromSeconds(seconds))} ago",
            < 0 and var seconds => $"in {Duration(TimeSpan.FromSeconds(-seconds))}",
            _ => "just now",
        };

    public static string Utc(DateTimeOffset? at, string format = "yyyy-MM-dd HH:mm:ss 'UTC'") =>
        at?.UtcDateTime.ToString(format, CultureInfo.InvariantCulture) ?? "";

    public static string Word(RequestState state) => state.ToString().ToLowerInvariant();

    public static string Word(SagaState state) => state.ToString().ToLowerInvariant();

    public static string Clip(string? text, int length) =>
        text is null || text.Length <= length
            ? text ?? ""
            : $"{text.AsSpan(0, char.IsHighSurrogate(text[length - 1]) ? length - 1 : length)}…";

    /// <summary>The start of an error, up to its stack trace and without its namespace.</summary>
    public static string Summary(string? error)
    {
        var text = Clip(error, 300);
        var trace = text.IndexOf("\n   at ", StringComparison.Ordinal);
        return ExceptionNamespace().Replace(trace < 0 ? text : text[..trace], "").TrimEnd();
    }

    /// <summary>The same, without the type's name in front.</summary>
    public static string Message(string error, string type) =>
        Summary(error.StartsWith($"{type}: ", StringComparison.Ordinal) ? error[(type.Length + 2)..] : error);

    private static string Pair(int large, char largeUnit, int small, char smallUnit) =>
        small == 0 ? $"{large}{largeUnit}" : $"{large}{largeUnit} {small}{smallUnit}";

    [GeneratedRegex(@"^[\w.]+[.+](?=\w+Exception\b)")]
    private static partial Regex ExceptionNamespace();
}

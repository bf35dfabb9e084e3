using System.Globalization;

namespace Outbox.Cli.Output;

/// <summary>Numbers, times and errors as a person reads them, whatever the machine's culture.</summary>
internal static class Words
{
    private const int LongestSummary = 300;

    public static string Number(long number) => number.ToString("N0", CultureInfo.InvariantCulture);

    public static string Count(long number, string noun) => $"{Number(number)} {noun}{(number == 1 ? "" : "s")}";

    public static string? Time(DateTimeOffset? time) => time?.ToString("u", CultureInfo.InvariantCulture);

    public static string? Duration(TimeSpan? duration) =>
        duration switch
        {
            null => null,
            { TotalDays: >= 1 } time => $"{time.Days}d{time.Hours}h",
            { TotalHours: >= 1 } time => $"{time.Hours}h{time.Minutes}m",
            { TotalMinutes: >= 1 } time => $"{time.Minutes}m{time.Seconds}s",
            { } time => $"{Math.Max(0, time.Seconds)}s",
        };

    public static string? Ago(DateTimeOffset? time, DateTimeOffset now) =>
        time is null ? null : $"{Duration(now - time)} ago";

    /// <summary>An error's first line, without the namespace of its type.</summary>
    public static string? Summary(string? error)
    {
        if (error?.Split(['\r', '\n'], 2)[0] is not { } line)
        {
            return null;
        }

        var type = line.Split([':', ' '], 2)[0];
        line = line[(type.LastIndexOf('.') + 1)..];
        return line.Length > LongestSummary ? $"{line[..LongestSummary]}…" : line;
    }
}

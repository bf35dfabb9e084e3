using Cronos;
using Outbox.Common;

namespace Outbox.Configuration;

/// <summary>When a schedule ticks.</summary>
internal sealed class Timetable
{
    public const string Every = "@every ";

    private static readonly TimeSpan Shortest = TimeSpan.FromMilliseconds(100);

    private readonly CronExpression? _cron;
    private readonly TimeSpan _interval;
    private readonly TimeZoneInfo _zone;

    /// <exception cref="FormatException">The message says what is wrong.</exception>
    public Timetable(string expression, string timeZone)
    {
        expression = expression?.Trim() ?? "";
        _zone = TimeZoneInfo.TryFindSystemTimeZoneById(timeZone ?? "", out var zone)
            ? zone
            : throw new FormatException(
                $"'{timeZone}' is not a time zone on this machine. Give an IANA name such as Europe/Amsterdam."
            );

        // @every_second and @every_minute are cron macros, not intervals.
        var isInterval =
            expression.StartsWith(Every.TrimEnd(), StringComparison.OrdinalIgnoreCase)
            && !expression.StartsWith("@every_", StringComparison.OrdinalIgnoreCase);
        if (!isInterval)
        {
            _cron = ParseCron(expression);
        }
        else if (
            !Durations.TryParse(expression[(Every.Length - 1)..], out _interval)
            || _interval < Shortest
            || _interval > Backoff.Longest
        )
        {
            throw new FormatException(
                $"'{expression}' is not an interval. After @every, give {Durations.Forms}, "
                    + "from 100 milliseconds to 100 years."
            );
        }
    }

    /// <summary>
    /// The first tick after <paramref name="now"/>, to the millisecond. An interval keeps the rhythm of
    /// <paramref name="previous"/>.
    /// </summary>
    public DateTimeOffset? Next(DateTimeOffset now, DateTimeOffset? previous = null)
    {
        var origin = previous ?? now;
        var next = _cron is null
            ? origin + TimeSpan.FromTicks(_interval.Ticks * (((now - origin).Ticks / _interval.Ticks) + 1))
            : _cron.GetNextOccurrence(now, _zone);
        return next is { } tick ? DateTimeOffset.FromUnixTimeMilliseconds(tick.ToUnixTimeMilliseconds()) : null;
    }

    private static CronExpression ParseCron(string expression)
    {
        try
        {
            var fields = expression.Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries).Length;
            var cron = CronExpression.Parse(expression, fields == 6 ? CronFormat.IncludeSeconds : CronFormat.Standard);
            return cron.GetNextOccurrence(DateTime.UnixEpoch) is null
                ? throw new FormatException("No date matches it.")
                : cron;
        }
        catch (Exception error) when (error is FormatException or ArgumentException or MissingSeedException)
        {
            throw new FormatException(
                $"'{expression}' is not a cron expression of five or six fields: {error.Message}",
                error
            );
        }
    }
}

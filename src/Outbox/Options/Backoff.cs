namespace Outbox;

/// <summary>How long a request waits between an error and its next attempt. No wait is longer than 100 years.</summary>
public sealed class Backoff
{
    /// <summary>Longer waits are cut to this, so that a due time always fits the database's range.</summary>
    internal static readonly TimeSpan Longest = TimeSpan.FromDays(36_500);

    internal static readonly TimeSpan DefaultInitial = TimeSpan.FromSeconds(2);
    internal static readonly TimeSpan DefaultMax = TimeSpan.FromMinutes(2);
    internal const double DefaultFactor = 3;
    internal const double DefaultJitter = 0.3;

    private readonly Func<int, TimeSpan> _delay;

    private Backoff(Func<int, TimeSpan> delay) => _delay = delay;

    /// <summary>2 seconds, tripling up to 2 minutes, less up to 30% of jitter.</summary>
    public static Backoff Default { get; } = Exponential(DefaultInitial, DefaultMax);

    /// <summary>A wait that grows with each error.</summary>
    /// <param name="initial">The wait after the first error. More than zero.</param>
    /// <param name="max">The cap, which jitter never exceeds. At least <paramref name="initial"/>.</param>
    /// <param name="factor">What each further error multiplies the wait by. At least 1. The default is 3.</param>
    /// <param name="jitter">
    /// The largest share, from 0 to below 1, taken off at random so that retries spread out. The default is 0.3.
    /// </param>
    public static Backoff Exponential(
        TimeSpan initial,
        TimeSpan max,
        double factor = DefaultFactor,
        double jitter = DefaultJitter
    )
    {
        ArgumentOutOfRangeException.ThrowIfLessThanOrEqual(initial, TimeSpan.Zero);
        ArgumentOutOfRangeException.ThrowIfLessThan(max, initial);
        ArgumentOutOfRangeException.ThrowIfLessThan(factor, 1);
        ArgumentOutOfRangeException.ThrowIfLessThan(jitter, 0);
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual(jitter, 1);

        var cap = Clamp(max).Ticks;
        return new Backoff(errors =>
        {
            var ticks = Math.Min(initial.Ticks * Math.Pow(factor, errors - 1), cap);
            return TimeSpan.FromTicks(Math.Clamp((long)(ticks * (1 - (jitter * Random.Shared.NextDouble()))), 1, cap));
        });
    }

    /// <summary>The same wait after every error.</summary>
    /// <param name="delay">Zero or more.</param>
    public static Backoff Fixed(TimeSpan delay)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(delay, TimeSpan.Zero);
        return new Backoff(_ => delay);
    }

    /// <summary>One wait for each error in turn. The last one repeats.</summary>
    /// <param name="delays">At least one, each zero or more.</param>
    public static Backoff Delays(params IEnumerable<TimeSpan> delays)
    {
        ArgumentNullException.ThrowIfNull(delays);
        var list = delays.ToArray();
        if (list.Length == 0 || list.Any(delay => delay < TimeSpan.Zero))
        {
            throw new ArgumentException("Give at least one delay, and no negative ones.", nameof(delays));
        }

        return new Backoff(errors => list[Math.Min(errors, list.Length) - 1]);
    }

    /// <summary>Your own rule. If it throws, <see cref="Default"/> is used.</summary>
    /// <param name="delay">Takes the number of errors so far, from 1. A negative result means no wait.</param>
    public static Backoff Custom(Func<int, TimeSpan> delay)
    {
        ArgumentNullException.ThrowIfNull(delay);
        return new Backoff(delay);
    }

    /// <summary>The wait after the given error.</summary>
    /// <param name="errors">The number of errors so far, from 1.</param>
    public TimeSpan GetDelay(int errors)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(errors, 1);
        return Clamp(_delay(errors));
    }

    internal static TimeSpan Clamp(TimeSpan delay) => TimeSpan.FromTicks(Math.Clamp(delay.Ticks, 0, Longest.Ticks));
}

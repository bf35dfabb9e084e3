namespace Outbox.Configuration;

/// <summary>The range of each option.</summary>
internal static class OptionRules
{
    public static IEnumerable<string> Check(OutboxOptions options) =>
        Problems(
            "",
            Defined(nameof(options.Scheduler), options.Scheduler),
            Between(nameof(options.Workers), options.Workers, 1, 10_000),
            Between(
                nameof(options.LeaseDuration),
                options.LeaseDuration,
                TimeSpan.FromMilliseconds(500),
                TimeSpan.FromHours(1)
            ),
            Between(
                nameof(options.PollInterval),
                options.PollInterval,
                TimeSpan.FromMilliseconds(10),
                TimeSpan.FromHours(1)
            ),
            Between(
                nameof(options.TenantListInterval),
                options.TenantListInterval,
                TimeSpan.FromMilliseconds(10),
                TimeSpan.FromDays(1)
            ),
            Between(nameof(options.ShutdownGrace), options.ShutdownGrace, TimeSpan.Zero, TimeSpan.FromDays(1)),
            Between(nameof(options.HealthyLag), options.HealthyLag, TimeSpan.FromSeconds(1), TimeSpan.FromDays(365)),
            Between(nameof(options.MaxPayloadBytes), options.MaxPayloadBytes, 1024, 128 * 1024 * 1024),
            InfiniteOrBetween(nameof(options.Retention), options.Retention, TimeSpan.Zero, Backoff.Longest),
            InfiniteOrBetween(nameof(options.DeadRetention), options.DeadRetention, TimeSpan.Zero, Backoff.Longest),
            Between(
                nameof(options.IdempotencyWindow),
                options.IdempotencyWindow,
                TimeSpan.FromSeconds(1),
                TimeSpan.FromDays(3653)
            )
        );

    public static IEnumerable<string> Check(HandlerOptions options) =>
        Problems(
            $"Handler '{options.Name}': ",
            Between(nameof(options.MaxErrors), options.MaxErrors, 1, int.MaxValue),
            Between(nameof(options.Weight), options.Weight, 1, 1_000_000),
            options.Backoff is null ? "Backoff is null. Leave it unset for the default." : null,
            InfiniteOrBetween(
                nameof(options.Timeout),
                options.Timeout,
                TimeSpan.FromMilliseconds(1),
                TimeSpan.FromDays(30)
            ),
            options is { SkipDead: true, Ordered: false }
                ? "SkipDead means nothing without Ordered. Set Ordered, or remove it."
                : null,
            options.StartFrom is null ? "StartFrom is null. Leave it unset for the default." : null,
            Between(nameof(options.MaxConcurrency), options.MaxConcurrency ?? 1, 1, int.MaxValue),
            Between(nameof(options.MaxClusterConcurrency), options.MaxClusterConcurrency ?? 1, 1, 100_000),
            Between(nameof(options.BatchSize), options.BatchSize, 1, 10_000),
            Between(nameof(options.BatchWait), options.BatchWait, TimeSpan.Zero, TimeSpan.FromHours(1)),
            Between(
                nameof(options.SagaStartWait),
                options.SagaStartWait,
                TimeSpan.FromMilliseconds(1),
                Backoff.Longest
            ),
            Check(nameof(options.RateLimit), options.RateLimit),
            Check(nameof(options.KeyRateLimit), options.KeyRateLimit),
            Check(options.CircuitBreaker),
            Check(options.RetryBudget)
        );

    private static string? Check(string name, RateLimit? limit) =>
        limit is null
            ? null
            : Between($"{name}.Rate", limit.Rate, 1, int.MaxValue)
                ?? Between($"{name}.Period", limit.Period, TimeSpan.FromMilliseconds(1), TimeSpan.FromDays(365))
                ?? Between($"{name}.Burst", limit.Burst, 1, int.MaxValue);

    private static string? Check(CircuitBreaker? breaker) =>
        breaker is null
            ? null
            : Between("CircuitBreaker.Failures", breaker.Failures, 1, int.MaxValue)
                ?? Between(
                    "CircuitBreaker.OpenFor",
                    breaker.OpenFor,
                    TimeSpan.FromMilliseconds(10),
                    TimeSpan.FromDays(30)
                );

    private static string? Check(RetryBudget? budget) =>
        budget is null
            ? null
            : Between("RetryBudget.Share", budget.Share, 0, 0.99)
                ?? Between("RetryBudget.MinPerSecond", budget.MinPerSecond, 0.000001, 1000);

    private static IEnumerable<string> Problems(string prefix, params string?[] findings) =>
        findings.OfType<string>().Select(finding => prefix + finding);

    private static string? Between<T>(string name, T value, T least, T most)
        where T : IComparable<T> =>
        value.CompareTo(least) >= 0 && value.CompareTo(most) <= 0 ? null
        : most is int.MaxValue ? $"{name} is {value}. Set it to at least {least}."
        : $"{name} is {value}. Set it between {least} and {most}.";

    private static string? InfiniteOrBetween(string name, TimeSpan value, TimeSpan least, TimeSpan most) =>
        value == Timeout.InfiniteTimeSpan ? null : Between(name, value, least, most);

    private static string? Defined<T>(string name, T value)
        where T : struct, Enum =>
        Enum.IsDefined(value) ? null : $"{name} is {value}. Set it to one of {string.Join(", ", Enum.GetNames<T>())}.";
}

using Outbox.Events;
using Outbox.Storage;

namespace Outbox.Configuration;

internal delegate Task HandlerInvoker(HandlerContext context, CancellationToken cancellationToken);

internal delegate Task BatchInvoker(
    IServiceProvider services,
    IReadOnlyList<HandlerContext> contexts,
    CancellationToken cancellationToken
);

/// <summary>
/// One entry of the config map: a handler subscribed to an event. <paramref name="Class"/> is null for a delegate.
/// </summary>
internal sealed record HandlerDefinition(EventType Event, HandlerOptions Options, Type? Class)
{
    public string Name => Options.Name;

    /// <summary>Set unless this is a batch handler.</summary>
    public HandlerInvoker? InvokeAsync { get; init; }

    /// <summary>Set for a batch handler.</summary>
    public BatchInvoker? InvokeBatchAsync { get; init; }

    public Func<HandlerContext, bool>? Predicate { get; init; }

    /// <summary>The event as the application named it, which may be a base type of <see cref="Event"/>.</summary>
    public Type DeclaredEvent { get; init; } = Event.Type;

    /// <summary>Whether it also gets the events that derive from <see cref="DeclaredEvent"/>.</summary>
    public bool TakesDerivedEvents { get; init; } = Event.IsAbstract;

    /// <summary>The interface by which a scan found it. Null if the application subscribed it by hand.</summary>
    public Type? FoundBy { get; init; }

    /// <summary>What its registration did to the options of its class.</summary>
    public Action<HandlerOptions>? Configure { get; init; }

    /// <summary>Whether its runs are the steps of a saga.</summary>
    public bool IsSaga { get; init; }

    public bool IsBatch => InvokeBatchAsync is not null;

    /// <summary>Whether a worker holds no more of its requests than it can start, instead of claiming ahead.</summary>
    public bool IsLimited => IsBatch || Options.MaxConcurrency is not null || Options.HasSharedLimits;

    /// <summary>How many requests one run takes.</summary>
    public int BatchSize => IsBatch ? Options.BatchSize : 1;

    /// <summary>Its limits across all workers, as a store takes them. Null if it has none.</summary>
    public SharedLimits? SharedLimits =>
        Options.HasSharedLimits
            ? new SharedLimits(
                BatchSize,
                Options.Ordered,
                Options.MaxClusterConcurrency,
                RuleOf(Options.RateLimit),
                RuleOf(Options.KeyRateLimit),
                Breaker,
                Budget
            )
            : null;

    public BreakerRule? Breaker =>
        Options.CircuitBreaker is { } breaker ? new BreakerRule(breaker.Failures, breaker.OpenFor) : null;

    private BudgetRule? Budget =>
        Options.RetryBudget is { } budget ? new BudgetRule(budget.Share, budget.MinPerSecond) : null;

    private static RateRule? RuleOf(RateLimit? limit) =>
        limit is null ? null : new RateRule(limit.IntervalMs, limit.Burst);
}

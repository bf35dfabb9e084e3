using Outbox.Handlers;

namespace Outbox;

/// <summary>
/// Settings of one handler. Values under <c>Outbox:Handlers:&lt;name&gt;</c> in configuration override those set in
/// code.
/// </summary>
public sealed class HandlerOptions
{
    internal HandlerOptions(string name) => Name = name;

    /// <summary>
    /// The name under which the handler's requests are stored, of 1 to 512 characters. The default is the class's short
    /// name, or the name that a delegate was given.
    /// </summary>
    public string Name { get; set; }

    /// <summary>
    /// Earlier names of this handler, so that requests stored under them still run. Empty by default.
    /// </summary>
    public IList<string> FormerNames { get; } = [];

    /// <summary>The error that reaches this count makes the request dead. At least 1. The default is 5.</summary>
    public int MaxErrors { get; set; } = 5;

    /// <summary>Any number. Lower runs first. The default is 50.</summary>
    public int Priority { get; set; } = 50;

    /// <summary>
    /// Its part of the slots' time while other handlers of the same priority also have requests waiting, from 1 to
    /// 1,000,000. A handler with weight 3 gets three times as much as one with weight 1. The default is 1.
    /// </summary>
    public int Weight { get; set; } = 1;

    /// <summary>The wait before each retry. The default is <see cref="Backoff.Default"/>.</summary>
    public Backoff Backoff { get; set; } = Backoff.Default;

    /// <summary>
    /// How long one run may take before it is canceled and counted as an error: from 1 millisecond to 30 days,
    /// or <see cref="System.Threading.Timeout.InfiniteTimeSpan"/>. The default is 5 minutes.
    /// </summary>
    public TimeSpan Timeout { get; set; } = TimeSpan.FromMinutes(5);

    /// <summary>
    /// Whether the handler's writes through the scoped context, the events it raises and its completion commit
    /// together, exactly once. The outbox begins the transaction, saves the context and commits. The default is off.
    /// </summary>
    public bool Transactional { get; set; }

    /// <summary>
    /// Whether events with the same <see cref="RaiseOptions.Key"/> run one at a time, in order, across all processes.
    /// Events without a key are not ordered. The default is off.
    /// </summary>
    public bool Ordered { get; set; }

    /// <summary>
    /// Whether an <see cref="Ordered"/> handler goes on past a dead request. By default a dead request blocks its key
    /// until it is replayed or canceled.
    /// </summary>
    public bool SkipDead { get; set; }

    /// <summary>
    /// The most runs at once in each process. At least 1. By default only <see cref="OutboxOptions.Workers"/> limits
    /// it.
    /// </summary>
    public int? MaxConcurrency { get; set; }

    /// <summary>
    /// The most runs at once in all processes together, from 1 to 100,000. There is no limit by default.
    /// </summary>
    public int? MaxClusterConcurrency { get; set; }

    /// <summary>How often requests may start, in all processes together. There is no limit by default.</summary>
    public RateLimit? RateLimit { get; set; }

    /// <summary>
    /// How often requests with the same <see cref="RaiseOptions.Key"/> may start. Events without a key are not limited.
    /// There is no limit by default.
    /// </summary>
    public RateLimit? KeyRateLimit { get; set; }

    /// <summary>Stops the handler while it keeps failing. There is none by default.</summary>
    public CircuitBreaker? CircuitBreaker { get; set; }

    /// <summary>Caps the share of runs that are retries. There is none by default.</summary>
    public RetryBudget? RetryBudget { get; set; }

    /// <summary>The most events in one call of a batch handler, from 1 to 10,000. The default is 100.</summary>
    public int BatchSize { get; set; } = 100;

    /// <summary>
    /// How long a batch handler's event may wait for its batch to fill, from zero to 1 hour. The default is 100
    /// milliseconds.
    /// </summary>
    public TimeSpan BatchWait { get; set; } = TimeSpan.FromMilliseconds(100);

    /// <summary>
    /// How long an event waits for its saga to start before its request is dead, from 1 millisecond to 100 years.
    /// Only sagas use it. The default is 1 hour.
    /// </summary>
    public TimeSpan SagaStartWait { get; set; } = TimeSpan.FromHours(1);

    /// <summary>
    /// Which stored events the handler gets when it is first deployed. The default is <see cref="StartFrom.Now"/>.
    /// </summary>
    public StartFrom StartFrom { get; set; } = StartFrom.Now;

    /// <summary>
    /// Decides what an exception means. It is not asked about <see cref="PermanentException"/> or
    /// <see cref="RetryAfterException"/>. By default, and if it throws, the request is retried.
    /// </summary>
    public Func<Exception, ErrorAction>? Classifier { get; set; }

    internal List<Middleware> Middleware { get; } = [];

    internal bool LimitsConcurrency => MaxConcurrency is not null || MaxClusterConcurrency is not null;

    internal bool HasSharedLimits =>
        MaxClusterConcurrency is not null
        || RateLimit is not null
        || KeyRateLimit is not null
        || CircuitBreaker is not null
        || RetryBudget is not null;

    /// <summary>
    /// Wraps this handler in middleware, inside the outbox's global middleware. The first added is the outermost.
    /// </summary>
    /// <typeparam name="TMiddleware">Created for each run from the run's scope.</typeparam>
    public HandlerOptions Use<TMiddleware>()
        where TMiddleware : class, IHandlerMiddleware
    {
        Middleware.Add(Handlers.Middleware.Of<TMiddleware>());
        return this;
    }

    /// <summary>Wraps this handler in a delegate, as <see cref="Use{TMiddleware}"/> does in a class.</summary>
    /// <param name="middleware">Takes the context, the rest of the pipeline and the run's cancellation token.</param>
    public HandlerOptions Use(Func<HandlerContext, Func<Task>, CancellationToken, Task> middleware)
    {
        ArgumentNullException.ThrowIfNull(middleware);
        Middleware.Add(new Middleware(middleware));
        return this;
    }

    internal HandlerOptions Copy() => (HandlerOptions)MemberwiseClone();
}

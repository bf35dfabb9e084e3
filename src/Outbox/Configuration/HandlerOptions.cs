using Outbox.Configuration;

namespace Outbox;

/// <summary>Settings of one handler. Values under <c>Outbox:Handlers:&lt;name&gt;</c> in configuration override those set in code.</summary>
public sealed class HandlerOptions
{
    internal HandlerOptions(string name) => Name = name;

    /// <summary>The name under which the handler's requests are stored. The default is the class's short name.</summary>
    public string Name { get; set; }

    /// <summary>Earlier names of this handler, so that requests stored under them still run. Empty by default.</summary>
    public IList<string> FormerNames { get; } = [];

    /// <summary>The error that reaches this count makes the request dead. At least 1. The default is 5.</summary>
    public int MaxErrors { get; set; } = 5;

    /// <summary>Lower runs first. The default is 50.</summary>
    public int Priority { get; set; } = 50;

    /// <summary>The wait before each retry. The default is <see cref="Backoff.Default"/>.</summary>
    public Backoff Backoff { get; set; } = Backoff.Default;

    /// <summary>
    /// How long one run may take before it is cancelled and counted as an error: from 1 millisecond to 30 days,
    /// or <see cref="System.Threading.Timeout.InfiniteTimeSpan"/>. The default is 5 minutes.
    /// </summary>
    public TimeSpan Timeout { get; set; } = TimeSpan.FromMinutes(5);

    /// <summary>
    /// Whether the handler's writes through the scoped context, the events it raises and its completion commit together,
    /// exactly once. The outbox begins the transaction, saves the context and commits. The default is off.
    /// </summary>
    public bool Transactional { get; set; }

    /// <summary>
    /// Whether events with the same <see cref="RaiseOptions.Key"/> run one at a time, in order, across all processes.
    /// Events without a key are not ordered. The default is off.
    /// </summary>
    public bool Ordered { get; set; }

    /// <summary>
    /// Decides what an exception means. It is not asked about <see cref="PermanentException"/> or <see cref="RetryAfterException"/>.
    /// By default, and if it throws, the request is retried.
    /// </summary>
    public Func<Exception, ErrorAction>? Classifier { get; set; }

    internal List<Middleware> Middleware { get; } = [];

    /// <summary>Wraps this handler in middleware, inside the outbox's global middleware. The first added is the outermost.</summary>
    /// <typeparam name="TMiddleware">Created for each run from the run's scope.</typeparam>
    public HandlerOptions Use<TMiddleware>()
        where TMiddleware : class, IHandlerMiddleware
    {
        Middleware.Add(Configuration.Middleware.Of<TMiddleware>());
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

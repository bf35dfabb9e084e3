using System.Collections;

namespace Outbox;

/// <summary>Does one piece of work for several events at a time.</summary>
/// <typeparam name="TEvent">The event.</typeparam>
public interface IBatchHandler<TEvent>
{
    /// <summary>
    /// Handles the batch. On return, each item succeeds unless <see cref="BatchItem{TEvent}.Fail"/> was called on it.
    /// If this throws, it is called again with each half of the batch, and so on, until the bad event fails alone.
    /// A <see cref="RetryAfterException"/> applies to the whole batch instead.
    /// </summary>
    /// <param name="batch">
    /// The events, by priority and then age. For an ordered handler it has at most one of each key.
    /// </param>
    /// <param name="cancellationToken">
    /// Canceled at the handler's timeout, at shutdown, and when this process loses its lease.
    /// </param>
    Task HandleAsync(Batch<TEvent> batch, CancellationToken cancellationToken);
}

/// <summary>The events of one call to a batch handler.</summary>
/// <typeparam name="TEvent">The event.</typeparam>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Naming", "CA1710", Justification = "Batch is the domain's word.")]
public sealed class Batch<TEvent> : IReadOnlyList<BatchItem<TEvent>>
{
    private readonly List<BatchItem<TEvent>> _items;

    internal Batch(IServiceProvider services, IReadOnlyList<HandlerContext> contexts) =>
        (Services, _items) = (services, [.. contexts.Select(context => new BatchItem<TEvent>(context))]);

    /// <summary>This call's own scope. A transactional handler's context comes from here.</summary>
    public IServiceProvider Services { get; }

    /// <inheritdoc/>
    public int Count => _items.Count;

    /// <inheritdoc/>
    public BatchItem<TEvent> this[int index] => _items[index];

    /// <inheritdoc/>
    public IEnumerator<BatchItem<TEvent>> GetEnumerator() => _items.GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}

/// <summary>One event of a batch.</summary>
/// <typeparam name="TEvent">The event.</typeparam>
public sealed class BatchItem<TEvent>
{
    internal BatchItem(HandlerContext context) => Context = context;

    /// <summary>The event.</summary>
    public TEvent Event => (TEvent)Context.Event;

    /// <summary>Facts about the event. Its scope is the one that middleware saw for this event.</summary>
    public HandlerContext Context { get; }

    /// <summary>What <see cref="Fail"/> was given, if it was called.</summary>
    public Exception? Error => Context.Failure;

    /// <summary>
    /// Fails this event alone, as if a handler had thrown <paramref name="error"/> for it.
    /// A transactional batch is then rolled back, and runs again without it.
    /// </summary>
    /// <param name="error">What went wrong.</param>
    public void Fail(Exception error) => Context.Failure = error ?? throw new ArgumentNullException(nameof(error));
}

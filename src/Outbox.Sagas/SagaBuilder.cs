using Outbox.Sagas;

namespace Outbox;

/// <summary>
/// Says which saga each event is for. An id is a string, a number, a <see cref="Guid"/>, a type that wraps one, or a
/// tuple of those. Ids are compared as text, with letter case.
/// </summary>
public sealed class SagaBuilder
{
    private readonly SagaDefinition _saga;

    internal SagaBuilder(SagaDefinition saga) => _saga = saga;

    /// <summary>The event starts the saga with its id. If that is open already, the event is one more step.</summary>
    /// <typeparam name="TEvent">An event that the saga handles.</typeparam>
    /// <param name="id">Gives the saga's id. An empty one makes the request dead.</param>
    /// <param name="when">False for the events that are for no saga. Their requests succeed without a step.</param>
    public SagaBuilder StartedBy<TEvent>(Func<TEvent, object?> id, Func<TEvent, bool>? when = null)
        where TEvent : notnull => Correlate(starts: true, id, when);

    /// <summary>
    /// The event goes to the saga with its id. If that has not started, the event waits for up to
    /// <see cref="HandlerOptions.SagaStartWait"/>.
    /// </summary>
    /// <typeparam name="TEvent">An event that the saga handles.</typeparam>
    /// <param name="id">Gives the saga's id. An empty one makes the request dead.</param>
    /// <param name="when">False for the events that are for no saga. Their requests succeed without a step.</param>
    public SagaBuilder On<TEvent>(Func<TEvent, object?> id, Func<TEvent, bool>? when = null)
        where TEvent : notnull => Correlate(starts: false, id, when);

    /// <summary>
    /// Says that an event is a timeout, and so needs no id. That is needed only when the saga's code no longer sets it,
    /// while some are still pending.
    /// </summary>
    /// <typeparam name="TTimeout">An event that the saga handles.</typeparam>
    public SagaBuilder OnTimeout<TTimeout>()
        where TTimeout : notnull
    {
        _saga.DeclaredTimeouts.Add(typeof(TTimeout));
        return this;
    }

    private SagaBuilder Correlate<TEvent>(bool starts, Func<TEvent, object?> id, Func<TEvent, bool>? when)
    {
        ArgumentNullException.ThrowIfNull(id);
        _saga.Correlations.Add(
            new Correlation(
                typeof(TEvent),
                starts,
                @event => id((TEvent)@event),
                @event => when?.Invoke((TEvent)@event) != false
            )
        );
        return this;
    }
}

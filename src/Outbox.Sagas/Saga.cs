using Outbox.Common;
using Outbox.Handlers;
using Outbox.Sagas;

namespace Outbox;

/// <summary>What every saga can do in a step. Derive from <see cref="Saga{TState}"/>.</summary>
public abstract class Saga : ISaga
{
    /// <summary>Whether this step has called <see cref="Complete"/>.</summary>
    public bool IsCompleted { get; private set; }

    /// <summary>The id that this saga's events share, as it is stored. It is empty in the constructor.</summary>
    public string SagaId { get; private set; } = "";

    /// <summary>What this step has asked for, in order.</summary>
    internal List<TimeoutChange> TimeoutChanges { get; } = [];

    internal abstract Type StateType { get; }

    internal abstract object? UntypedState { get; }

    /// <param name="id">The saga's id.</param>
    /// <param name="state">Null if this step starts the saga.</param>
    internal void BeginStep(string id, object? state)
    {
        (SagaId, IsCompleted) = (id, false);
        TimeoutChanges.Clear();
        Load(state);
    }

    /// <summary>
    /// Ends the saga when this step commits. Its timeouts are canceled, and its later events are ignored.
    /// </summary>
    protected void Complete() => IsCompleted = true;

    /// <summary>
    /// Has an event come back to this saga, and to no other handler, after a time. It replaces a pending timeout of the
    /// same type and name.
    /// </summary>
    /// <typeparam name="TTimeout">The saga must implement <see cref="IEventHandler{TEvent}"/> for it.</typeparam>
    /// <param name="timeout">The event. It needs no id.</param>
    /// <param name="delay">By the database's clock, up to 100 years. A negative one means at once.</param>
    /// <param name="name">Tells several timeouts of one type apart.</param>
    protected void Timeout<TTimeout>(TTimeout timeout, TimeSpan delay, string? name = null)
        where TTimeout : notnull
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan(delay, Backoff.Longest);
        if (delay == System.Threading.Timeout.InfiniteTimeSpan)
        {
            throw new ArgumentException(
                "A timeout cannot be infinite. Set none, or call CancelTimeout.",
                nameof(delay)
            );
        }

        Set(timeout, name, new RaiseOptions { Delay = Backoff.Clamp(delay) });
    }

    /// <summary>As the other overload, for a point in time.</summary>
    /// <typeparam name="TTimeout">The saga must implement <see cref="IEventHandler{TEvent}"/> for it.</typeparam>
    /// <param name="timeout">The event. It needs no id.</param>
    /// <param name="at">By the database's clock. A past time means at once.</param>
    /// <param name="name">Tells several timeouts of one type apart.</param>
    protected void Timeout<TTimeout>(TTimeout timeout, DateTimeOffset at, string? name = null)
        where TTimeout : notnull => Set(timeout, name, new RaiseOptions { At = at });

    /// <summary>Cancels a pending timeout, if there is one. It never runs, even if it is due already.</summary>
    /// <typeparam name="TTimeout">Its type, or a base type to cancel each kind that derives from that.</typeparam>
    /// <param name="name">The name that it was set with.</param>
    protected void CancelTimeout<TTimeout>(string? name = null)
        where TTimeout : notnull => TimeoutChanges.Add(new TimeoutChange(typeof(TTimeout), Checked(name)));

    private protected abstract void Load(object? state);

    private static string? Checked(string? name) => InputLimits.CheckText(name, "The timeout's name");

    private void Set(object timeout, string? name, RaiseOptions due)
    {
        ArgumentNullException.ThrowIfNull(timeout);
        TimeoutChanges.Add(new TimeoutChange(timeout.GetType(), Checked(name), (timeout, due)));
    }
}

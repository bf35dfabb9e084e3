namespace Outbox;

/// <summary>
/// A process that runs over several events. Implement <see cref="IEventHandler{TEvent}"/> for each, and register the
/// class with <see cref="SagaOutboxBuilderExtensions.Saga"/>. Each event is one step: its changes to
/// <see cref="State"/>, its writes through the scoped context, its events and its timeouts commit together, exactly
/// once.
/// </summary>
/// <typeparam name="TState">What the saga remembers between steps. It is stored as an event's payload is.</typeparam>
public abstract class Saga<TState> : Saga
    where TState : class, new()
{
    /// <summary>As the last step left it, and new in the first. Change it, or assign another.</summary>
    public TState State { get; protected set; } = new();

    internal override Type StateType => typeof(TState);

    internal override object? UntypedState => State;

    private protected override void Load(object? state) => State = (TState?)state ?? new TState();
}

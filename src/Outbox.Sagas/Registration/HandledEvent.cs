namespace Outbox.Sagas;

/// <summary>Calls one of a saga's <c>HandleAsync</c> methods.</summary>
internal abstract class HandledEvent
{
    public abstract Type Event { get; }

    public static HandledEvent Of(Type @event) =>
        (HandledEvent)Activator.CreateInstance(typeof(Typed<>).MakeGenericType(@event))!;

    public abstract Task HandleAsync(Saga saga, HandlerContext context, CancellationToken cancellationToken);

    private sealed class Typed<TEvent> : HandledEvent
    {
        public override Type Event => typeof(TEvent);

        public override Task HandleAsync(Saga saga, HandlerContext context, CancellationToken cancellationToken) =>
            ((IEventHandler<TEvent>)saga).HandleAsync((TEvent)context.Event, context, cancellationToken);
    }
}

using Microsoft.Extensions.DependencyInjection;
using Outbox.Configuration;

namespace Outbox;

/// <summary>Subscribes handlers to one event. Each handler gets a request of its own, and succeeds or fails alone.</summary>
/// <typeparam name="TEvent">The event.</typeparam>
public sealed class EventBuilder<TEvent>
    where TEvent : notnull
{
    private readonly OutboxBuilder _outbox;
    private readonly EventType _event = EventType.Of(typeof(TEvent));

    internal EventBuilder(OutboxBuilder outbox) => _outbox = outbox;

    /// <summary>Subscribes a handler class. It is registered as a scoped service unless it is registered already.</summary>
    /// <typeparam name="THandler">Resolved for each run from the run's scope.</typeparam>
    /// <param name="configure">Changes the handler's options.</param>
    public EventBuilder<TEvent> Handle<THandler>(Action<HandlerOptions>? configure = null)
        where THandler : class, IEventHandler<TEvent>
    {
        _outbox.AddHandler(
            _event,
            Names.Of(typeof(THandler)),
            typeof(THandler),
            static (context, cancellationToken) => context.Services.GetRequiredService<THandler>().HandleAsync((TEvent)context.Event, context, cancellationToken),
            configure);
        return this;
    }

    /// <summary>Subscribes a delegate.</summary>
    /// <param name="name">The name under which its requests are stored.</param>
    /// <param name="handler">Takes the event, the context and the run's cancellation token.</param>
    /// <param name="configure">Changes the handler's options.</param>
    public EventBuilder<TEvent> Handle(string name, Func<TEvent, HandlerContext, CancellationToken, Task> handler, Action<HandlerOptions>? configure = null)
    {
        ArgumentNullException.ThrowIfNull(handler);
        _outbox.AddHandler(_event, name, null, (context, cancellationToken) => handler((TEvent)context.Event, context, cancellationToken), configure);
        return this;
    }
}

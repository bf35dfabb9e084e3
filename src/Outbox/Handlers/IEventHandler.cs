namespace Outbox;

/// <summary>
/// Does one piece of work for an event. It may run more than once after a fault, unless it is
/// <see cref="HandlerOptions.Transactional"/>.
/// </summary>
/// <typeparam name="TEvent">The event.</typeparam>
public interface IEventHandler<in TEvent>
{
    /// <summary>Handles the event. Returning means success, and throwing is an error.</summary>
    /// <param name="event">This run's own copy of the event.</param>
    /// <param name="context">Facts about the event and this run.</param>
    /// <param name="cancellationToken">
    /// Canceled at the handler's timeout, at shutdown, and when this process loses its lease.
    /// </param>
    Task HandleAsync(TEvent @event, HandlerContext context, CancellationToken cancellationToken);
}

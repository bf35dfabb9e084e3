namespace Outbox;

/// <summary>
/// Runs around handlers, before the handler is resolved and outside a transactional handler's transaction.
/// </summary>
public interface IHandlerMiddleware
{
    /// <summary>
    /// Returning without calling <paramref name="next"/> skips the handler, and the request succeeds. Throwing counts
    /// as the handler's error.
    /// </summary>
    /// <param name="context">Facts about the event and this run.</param>
    /// <param name="next">Runs the remaining middleware and the handler.</param>
    /// <param name="cancellationToken">The run's cancellation token.</param>
    Task InvokeAsync(HandlerContext context, Func<Task> next, CancellationToken cancellationToken);
}

namespace Outbox.Handlers;

/// <summary>
/// What the handler depends on is up, and turned this one event down for now, as when a broker has no route for it.
/// It is an error like any other, except that it does not open the handler's circuit breaker, so other events keep
/// flowing.
/// </summary>
internal sealed class RefusedException(string message, Exception? innerException = null)
    : Exception(message, innerException);

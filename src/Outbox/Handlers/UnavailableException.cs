namespace Outbox.Handlers;

/// <summary>
/// What the handler depends on is down, through no fault of the event, as when a relay cannot reach its broker.
/// The request goes back with no error spent, and the failure counts towards the handler's circuit breaker, which does
/// the waiting.
/// </summary>
internal sealed class UnavailableException(string message, Exception? innerException = null)
    : Exception(message, innerException);

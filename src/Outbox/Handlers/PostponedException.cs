namespace Outbox.Handlers;

/// <summary>
/// A transactional handler has given its request back, in its own transaction, which must therefore commit. It is an
/// exception so that middleware does not take the run for a success, and a cancellation so that it is not taken for a
/// failure.
/// </summary>
internal sealed class PostponedException(string message) : OperationCanceledException(message);

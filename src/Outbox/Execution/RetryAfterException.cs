namespace Outbox;

/// <summary>Thrown by a handler that knows when to try again. It counts as an error, and its delay replaces the backoff.</summary>
/// <param name="delay">The wait before the next attempt.</param>
/// <param name="message">What is wrong.</param>
/// <param name="innerException">The cause, if there is one.</param>
public class RetryAfterException(TimeSpan delay, string? message = null, Exception? innerException = null)
    : Exception(message ?? $"The handler asked to be retried after {delay}.", innerException)
{
    /// <summary>The wait before the next attempt.</summary>
    public TimeSpan Delay { get; } = delay;
}

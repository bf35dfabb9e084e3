namespace Outbox;

/// <summary>
/// Thrown by a handler that knows when to try again. It counts as an error, and its delay replaces the backoff. A
/// derived exception means the same.
/// </summary>
/// <param name="delay">
/// The wait before the next attempt. A negative one means none, and one over 100 years is cut to that.
/// </param>
/// <param name="message">What is wrong. By default it names the delay.</param>
/// <param name="innerException">The cause, if there is one.</param>
public class RetryAfterException(TimeSpan delay, string? message = null, Exception? innerException = null)
    : Exception(message ?? $"The handler asked to be retried after {delay}.", innerException)
{
    /// <summary>The wait before the next attempt.</summary>
    public TimeSpan Delay { get; } = delay;
}

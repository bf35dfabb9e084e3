namespace Outbox;

/// <summary>
/// Thrown by a handler when a retry cannot help. The request goes dead at once. A derived exception means the same.
/// </summary>
/// <param name="message">What is wrong.</param>
/// <param name="innerException">The cause, if there is one.</param>
public class PermanentException(string message, Exception? innerException = null) : Exception(message, innerException);

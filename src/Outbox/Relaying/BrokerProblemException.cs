namespace Outbox.Relaying;

/// <summary>
/// Something in the broker holds a relay or an inbox up, and the message says what and how to mend it.
/// Unlike an <see cref="OutboxException"/>, it does not stop the host's start.
/// </summary>
internal sealed class BrokerProblemException(string message, Exception? innerException = null)
    : Exception(message, innerException);

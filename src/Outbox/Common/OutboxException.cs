namespace Outbox;

/// <summary>
/// The outbox is set up wrongly, or its schema does not fit. The message names the cause and the fix.
/// </summary>
public sealed class OutboxException : InvalidOperationException
{
    internal OutboxException(string message, Exception? innerException = null)
        : base(message, innerException) { }
}

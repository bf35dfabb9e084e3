using Outbox.Relaying;
using RabbitMQ.Client;
using RabbitMQ.Client.Events;

namespace Outbox.RabbitMq;

/// <summary>
/// Remembers, from one connection to the next, that the client closed one at a message that it could not parse.
/// That message cannot be read, acknowledged or rejected, so only a person can remove it.
/// </summary>
internal sealed class QueueBlockage(string queue)
{
    /// <summary>Null while nothing blocks the queue.</summary>
    public BrokerProblemException? Problem { get; private set; }

    /// <summary>Whether a connection closed for such a message.</summary>
    public bool Notice(ShutdownEventArgs? reason)
    {
        if (reason is not { Initiator: ShutdownInitiator.Library, ReplyCode: Constants.SyntaxError })
        {
            return false;
        }

        Problem = new BrokerProblemException(
            $"The message at the head of the queue '{queue}' blocks it, because the client cannot parse its headers "
                + $"({reason.ReplyText}). To remove it, stop this inbox, and then acknowledge that one message with a "
                + "client in another language, or move it to another queue with a shovel. Have its producer send that "
                + "header as text.",
            reason.Exception
        );
        return true;
    }

    public void Clear() => Problem = null;
}

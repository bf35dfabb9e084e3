using NATS.Client.JetStream;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>A message that a consumer has delivered.</summary>
/// <param name="Message">The client's view of it, to acknowledge it by.</param>
/// <param name="Metadata">Its place in the stream and among the consumer's deliveries.</param>
/// <param name="Headers">Its headers, as they were sent.</param>
internal sealed record Delivery(NatsJSMsg<byte[]> Message, NatsJSMsgMetadata Metadata, byte[] Headers)
{
    public ulong Number => Metadata.Sequence.Consumer;

    public ulong Sequence => Metadata.Sequence.Stream;

    public bool IsRepeat => Metadata.NumDelivered > 1;

    public StreamPosition Position => new(Sequence, Metadata.Timestamp);

    public IncomingMessage Read() =>
        new(Message.Subject, Position.IdIn(Metadata.Stream), HeaderBlock.Read(Headers), Message.Data ?? []);
}

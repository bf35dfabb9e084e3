using Confluent.Kafka;

namespace Outbox;

/// <summary>Settings of an inbox on Kafka.</summary>
public sealed class KafkaInboxOptions : InboxOptions
{
    internal KafkaInboxOptions() { }

    /// <summary>
    /// Changes each consumer before it is built, such as to refresh OAuth tokens or to log. The error handler is the
    /// inbox's own. By default the client logs to the outbox's logger.
    /// </summary>
    public Action<IServiceProvider, ConsumerBuilder<byte[]?, byte[]?>>? ConfigureConsumer { get; set; }
}

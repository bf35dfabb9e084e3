using Confluent.Kafka;

namespace Outbox;

/// <summary>Settings of a relay to Kafka.</summary>
public sealed class KafkaRelayOptions : RelayOptions
{
    internal KafkaRelayOptions(HandlerOptions handler)
        : base(handler) { }

    /// <summary>
    /// Changes each producer before it is built, such as to refresh OAuth tokens or to log. By default the client logs
    /// to the outbox's logger.
    /// </summary>
    public Action<IServiceProvider, ProducerBuilder<byte[]?, byte[]>>? ConfigureProducer { get; set; }
}

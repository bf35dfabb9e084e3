using NATS.Client.JetStream.Models;

namespace Outbox.Nats;

/// <summary>
/// A consumer with <c>MaxDeliver</c> gives up on a message, and current servers then move its ack floor past it.
/// The inbox takes all below that floor as stored, so it cannot work with such a consumer.
/// </summary>
internal static class DeliveryLimit
{
    public static bool IsSet(ConsumerConfig config) => config.MaxDeliver > 0;

    /// <summary>Some servers refuse a list of delays without a limit.</summary>
    public static ConsumerConfig Remove(ConsumerConfig config) =>
        IsSet(config) ? config with { MaxDeliver = -1, Backoff = null } : config;

    public static string Explain(ConsumerInfo consumer) =>
        $"The consumer '{consumer.Name}' has a MaxDeliver of {consumer.Config.MaxDeliver}, so it would give up on "
        + "messages that are not stored yet. Set MaxDeliver to -1, or replace the consumer with one that has no limit.";
}

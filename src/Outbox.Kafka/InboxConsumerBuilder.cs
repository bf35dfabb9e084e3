using Confluent.Kafka;

namespace Outbox.Kafka;

/// <summary>
/// Lets the inbox choose start offsets after the application's own handler. The client takes only one.
/// </summary>
internal sealed class InboxConsumerBuilder(ConsumerConfig config) : ConsumerBuilder<byte[]?, byte[]?>(config)
{
    public void AfterAssignment(
        Func<IConsumer<byte[]?, byte[]?>, List<TopicPartitionOffset>, List<TopicPartitionOffset>> choose
    )
    {
        var own = PartitionsAssignedHandler;
        PartitionsAssignedHandler = (consumer, partitions) =>
        {
            var starts = own?.Invoke(consumer, partitions)
                ?? partitions.Select(partition => new TopicPartitionOffset(partition, Offset.Unset));
            return choose(consumer, [.. starts]);
        };
    }
}

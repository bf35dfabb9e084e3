using System.Globalization;
using Confluent.Kafka;
using Outbox.Relaying;
using Consumer = Confluent.Kafka.IConsumer<byte[]?, byte[]?>;

namespace Outbox.Kafka;

/// <summary>
/// Makes <see cref="AutoOffsetReset.Latest"/> mean the topic's end when the inbox first ran. To the client it means
/// the end whenever a partition has no usable offset, which skips records after a restart, a rebalance or an expiry,
/// and in a partition that is added later. So the client is set to the earliest offset, and gets the others from here.
/// </summary>
internal sealed class LatestStart(string topic, InboxPositions positions, Func<Consumer> buildConsumer)
{
    private static readonly TimeSpan Timeout = TimeSpan.FromSeconds(5);

    /// <summary>Records where each partition ends, unless the inbox has run before.</summary>
    public async Task RecordAsync(Consumer consumer, CancellationToken cancellationToken)
    {
        if (await positions.FindAsync(InboxPositions.Whole, cancellationToken) is null)
        {
            var ends = await KafkaClients.OnOwnThreadAsync(() => Ends(consumer, cancellationToken));
            await positions.StartAsync(InboxPositions.Whole, $"{TopicPosition.Now(ends)}", cancellationToken);
        }
    }

    /// <summary>Gives an offset to each assigned partition for which the group has none. It blocks.</summary>
    public List<TopicPartitionOffset> Resolve(Consumer consumer, List<TopicPartitionOffset> assigned)
    {
        var open = assigned.Where(start => start.Offset == Offset.Unset).Select(start => start.TopicPartition).ToList();
        var withoutCommit = Committed(consumer, open)
            .Where(committed => committed.Offset.IsSpecial)
            .Select(committed => committed.TopicPartition)
            .ToHashSet();
        if (withoutCommit.Count == 0)
        {
            return assigned;
        }

        using var reader = buildConsumer();
        return assigned.ConvertAll(start =>
            withoutCommit.Contains(start.TopicPartition)
                ? new TopicPartitionOffset(start.TopicPartition, StartOf(start.TopicPartition, reader))
                : start
        );
    }

    /// <summary>Notes the next offset to read in a partition.</summary>
    public void Move(TopicPartitionOffset next) =>
        positions.Move(PartOf(next.TopicPartition), $"{TopicPosition.Now([next])}");

    private static string PartOf(TopicPartition partition) =>
        partition.Partition.Value.ToString(CultureInfo.InvariantCulture);

    private static List<TopicPartitionOffset> Committed(Consumer consumer, List<TopicPartition> partitions) =>
        partitions.Count == 0 ? [] : consumer.Committed(partitions, Timeout);

    private Offset StartOf(TopicPartition partition, Consumer reader)
    {
        var position = Find(PartOf(partition)) ?? Find(InboxPositions.Whole);
        if (position is null || !position.Offsets.TryGetValue(partition.Partition.Value, out var next))
        {
            return Offset.Beginning;
        }

        var range = reader.QueryWatermarkOffsets(partition, Timeout);
        if (next <= range.Low.Value || next > range.High.Value)
        {
            return Offset.Beginning;
        }

        // A topic that was created again counts from 0 again, and even its first record is newer than the position.
        reader.Assign(new TopicPartitionOffset(partition, Offset.Beginning));
        var first = reader.Consume(Timeout);
        return first?.Message.Timestamp.UnixTimestampMs <= position.Time ? new Offset(next) : Offset.Beginning;
    }

    private TopicPosition? Find(string part)
    {
        using var deadline = new CancellationTokenSource(BrokerEndpoint.BrokerTimeout);
        var text = positions.FindAsync(part, deadline.Token).GetAwaiter().GetResult();
        return text is null ? null : TopicPosition.Parse(text);
    }

    /// <summary>Where the group has an offset already, that is the start.</summary>
    private List<TopicPartitionOffset> Ends(Consumer consumer, CancellationToken cancellationToken)
    {
        var ends = new List<TopicPartitionOffset>();
        foreach (var committed in Committed(consumer, Partitions(consumer)))
        {
            cancellationToken.ThrowIfCancellationRequested();
            var partition = committed.TopicPartition;
            ends.Add(
                committed.Offset.IsSpecial
                    ? new TopicPartitionOffset(partition, consumer.QueryWatermarkOffsets(partition, Timeout).High)
                    : committed
            );
        }

        return ends;
    }

    /// <summary>A topic that is missing has none.</summary>
    private List<TopicPartition> Partitions(Consumer consumer)
    {
        using var admin = new DependentAdminClientBuilder(consumer.Handle).Build();
        var found = admin.GetMetadata(topic, Timeout).Topics.Single();
        return found.Error.Code is ErrorCode.NoError or ErrorCode.UnknownTopicOrPart
            ? found.Partitions.ConvertAll(partition => new TopicPartition(topic, partition.PartitionId))
            : throw new KafkaException(found.Error);
    }
}

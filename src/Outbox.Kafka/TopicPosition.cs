using System.Globalization;
using Confluent.Kafka;

namespace Outbox.Kafka;

/// <summary>
/// The next offsets to read in some of a topic's partitions. As text it is like <c>time 0:17 1:4</c>.
/// </summary>
/// <param name="Time">When they were noted, in milliseconds since 1970.</param>
/// <param name="Offsets">By partition.</param>
internal sealed record TopicPosition(long Time, Dictionary<int, long> Offsets)
{
    public static TopicPosition Now(IEnumerable<TopicPartitionOffset> offsets) =>
        new(
            TimeProvider.System.GetUtcNow().ToUnixTimeMilliseconds(),
            offsets.ToDictionary(next => next.Partition.Value, next => next.Offset.Value)
        );

    public static TopicPosition Parse(string text)
    {
        var words = text.Split(' ');
        var pairs = words.Skip(1).Select(word => word.Split(':'));
        var offsets = pairs.ToDictionary(pair => (int)Number(pair[0]), pair => Number(pair[1]));
        return new TopicPosition(Number(words[0]), offsets);
    }

    public override string ToString() =>
        string.Join(' ', [$"{Time}", .. Offsets.Select(next => $"{next.Key}:{next.Value}")]);

    private static long Number(string text) => long.Parse(text, CultureInfo.InvariantCulture);
}

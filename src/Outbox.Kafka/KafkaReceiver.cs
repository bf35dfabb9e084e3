using System.Text;
using System.Text.Unicode;
using Confluent.Kafka;
using Outbox.Relaying;
using Record = Confluent.Kafka.ConsumeResult<byte[]?, byte[]?>;

namespace Outbox.Kafka;

/// <summary>One member of the consumer group. A partition has one reader, who starts at its committed offset, so order holds.</summary>
internal sealed class KafkaReceiver : IReceiver
{
    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan Probe = TimeSpan.FromSeconds(3);

    private readonly IConsumer<byte[]?, byte[]?> _consumer;
    private readonly string _topic;
    private readonly int _batchSize;
    private readonly List<Record> _batch = [];
    private Error? _fatal;
    private bool _reachable;

    public KafkaReceiver(ConsumerBuilder<byte[]?, byte[]?> builder, string topic, int batchSize)
    {
        (_topic, _batchSize) = (topic, batchSize);
        _consumer = builder.SetErrorHandler((_, error) => (_fatal, _reachable) = (error.IsFatal ? error : _fatal, _reachable && error.Code != ErrorCode.Local_AllBrokersDown)).Build();
        _consumer.Subscribe(topic);
    }

    public Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(CancellationToken cancellationToken) => KafkaClients.OnOwnThreadAsync<IReadOnlyList<IncomingMessage>>(() =>
    {
        _batch.Clear();
        for (var polls = 0; polls < 20 && _batch.Count == 0; polls++)
        {
            cancellationToken.ThrowIfCancellationRequested();
            for (var record = _consumer.Consume(Poll); record is not null; record = _batch.Count < _batchSize ? _consumer.Consume(TimeSpan.Zero) : null)
            {
                _batch.Add(record);
            }
        }

        if (_batch.Count == 0)
        {
            CheckSilence();
        }

        return _batch.ConvertAll(Read);
    });

    public Task AcknowledgeAsync(CancellationToken cancellationToken)
    {
        foreach (var partition in _batch.GroupBy(record => record.Partition))
        {
            try
            {
                _consumer.StoreOffset(partition.Last());
            }
            catch (KafkaException error) when (error.Error.Code == ErrorCode.Local_State)
            {
                // The partition went to another member, whose repeats are dropped.
            }
        }

        return Task.CompletedTask;
    }

    public async ValueTask DisposeAsync() => await KafkaClients.OnOwnThreadAsync(() =>
    {
        using (_consumer)
        {
            _consumer.Close();
            return true;
        }
    });

    private static IncomingMessage Read(Record record) => new(
        record.Topic,
        $"{record.Partition.Value}-{record.Offset.Value}-{record.Message.Timestamp.UnixTimestampMs}",
        [.. (record.Message.Headers ?? []).Select(header => KeyValuePair.Create(header.Key, Text(header.GetValueBytes() ?? [])))],
        record.Message.Value ?? [])
    {
        Key = record.Message.Key is { } key ? Text(key) : null,
    };

    private static string Text(byte[] bytes) => Utf8.IsValid(bytes) ? Encoding.UTF8.GetString(bytes) : Convert.ToBase64String(bytes);

    /// <summary>A consumer without a broker is as quiet as one without messages. The client says when all are down, but not when one is back.</summary>
    private void CheckSilence()
    {
        if (_fatal is not null)
        {
            throw new KafkaException(_fatal);
        }

        if (!_reachable)
        {
            using var admin = new DependentAdminClientBuilder(_consumer.Handle).Build();
            admin.GetMetadata(_topic, Probe);
            _reachable = true;
        }
    }
}

using System.Runtime.ExceptionServices;
using Confluent.Kafka;
using Outbox.Relaying;
using Record = Confluent.Kafka.ConsumeResult<byte[]?, byte[]?>;

namespace Outbox.Kafka;

/// <summary>
/// One member of the consumer group. A partition has one reader, who starts at its committed offset, so order holds.
/// </summary>
internal sealed class KafkaReceiver : IReceiver
{
    private static readonly TimeSpan Poll = TimeSpan.FromMilliseconds(100);
    private static readonly TimeSpan ProbeTimeout = TimeSpan.FromSeconds(3);

    private readonly IConsumer<byte[]?, byte[]?> _consumer;
    private readonly string _topic;
    private readonly int _batchSize;
    private readonly List<Record> _batch = [];
    private readonly LatestStart? _latest;
    private ExceptionDispatchInfo? _startFailure;
    private Error? _fatal;
    private bool _reachable;

    public KafkaReceiver(InboxConsumerBuilder builder, string topic, int batchSize, LatestStart? latest)
    {
        _topic = topic;
        _batchSize = batchSize;
        _latest = latest;
        if (latest is not null)
        {
            builder.AfterAssignment(ResolveStartOffsets);
        }

        _consumer = builder.SetErrorHandler((_, error) => OnError(error)).Build();
    }

    public async Task StartAsync(CancellationToken cancellationToken)
    {
        await (_latest?.RecordAsync(_consumer, cancellationToken) ?? Task.CompletedTask);
        _consumer.Subscribe(_topic);
    }

    public Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(int maxBytes, CancellationToken cancellationToken) =>
        KafkaClients.OnOwnThreadAsync<IReadOnlyList<IncomingMessage>>(() =>
        {
            _batch.Clear();
            for (var polls = 0; polls < 20 && _batch.Count == 0; polls++)
            {
                cancellationToken.ThrowIfCancellationRequested();
                Gather(maxBytes);
            }

            if (_batch.Count == 0)
            {
                ThrowIfDisconnected();
            }

            return _batch.ConvertAll(Read);
        });

    public Task AcknowledgeAsync(CancellationToken cancellationToken)
    {
        foreach (var partition in _batch.GroupBy(record => record.Partition))
        {
            var last = partition.Last();
            _latest?.Move(new TopicPartitionOffset(last.TopicPartition, last.Offset + 1));
            try
            {
                _consumer.StoreOffset(last);
            }
            catch (KafkaException error) when (error.Error.Code == ErrorCode.Local_State)
            {
                // The partition went to another member, whose repeats are dropped.
            }
        }

        return Task.CompletedTask;
    }

    public async ValueTask DisposeAsync() =>
        await KafkaClients.OnOwnThreadAsync(() =>
        {
            using (_consumer)
            {
                _consumer.Close();
                return true;
            }
        });

    private static IncomingMessage Read(Record record) =>
        new(
            record.Topic,
            $"{record.Partition.Value}-{record.Offset.Value}-{record.Message.Timestamp.UnixTimestampMs}",
            [.. (record.Message.Headers ?? []).Select(Header)],
            record.Message.Value ?? []
        )
        {
            Key = record.Message.Key is { } key ? WireText.Read(key) : null,
            IsTombstone = record.Message.Value is null,
        };

    private static KeyValuePair<string, string> Header(IHeader header) =>
        new(header.Key, WireText.Read(header.GetValueBytes()));

    private void Gather(int maxBytes)
    {
        for (var bytes = 0L; bytes < maxBytes && _batch.Count < _batchSize; )
        {
            var record = _consumer.Consume(_batch.Count == 0 ? Poll : TimeSpan.Zero);
            _startFailure?.Throw();
            if (record is null)
            {
                return;
            }

            _batch.Add(record);
            bytes += record.Message.Value?.Length ?? 0;
        }
    }

    /// <summary>
    /// The client calls this from inside <c>Consume</c>, on the receiver's own thread, and must get an assignment.
    /// After a failure it gets one that is never read, since the receiver is replaced.
    /// </summary>
    private List<TopicPartitionOffset> ResolveStartOffsets(
        IConsumer<byte[]?, byte[]?> consumer,
        List<TopicPartitionOffset> assigned
    )
    {
        try
        {
            return _latest!.Resolve(consumer, assigned);
        }
        catch (Exception error)
        {
            _startFailure = ExceptionDispatchInfo.Capture(error);
            return assigned;
        }
    }

    /// <summary>
    /// A consumer without a broker is as quiet as one without messages. The client says when all are down, but not when
    /// one is back.
    /// </summary>
    private void ThrowIfDisconnected()
    {
        if (_fatal is not null)
        {
            throw new KafkaException(_fatal);
        }

        if (!_reachable)
        {
            using var admin = new DependentAdminClientBuilder(_consumer.Handle).Build();
            admin.GetMetadata(_topic, ProbeTimeout);
            _reachable = true;
        }
    }

    private void OnError(Error error)
    {
        if (error.IsFatal)
        {
            _fatal = error;
        }

        if (error.Code == ErrorCode.Local_AllBrokersDown)
        {
            _reachable = false;
        }
    }
}

using NATS.Client.Core;
using NATS.Client.JetStream;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>
/// Pulls batches and hands them over in stream order. The server does not keep that order: while one process holds messages,
/// or has died with them, it gives later ones to the next. But it numbers every delivery, so a skipped number shows that
/// earlier messages went elsewhere, and the <see cref="GapReader"/> deals with those first.
/// </summary>
internal sealed class NatsReceiver(INatsJSConsumer consumer, GapReader gaps, int batchSize) : IReceiver
{
    private static readonly TimeSpan LongPoll = TimeSpan.FromSeconds(5);

    private readonly List<Delivery> _pulled = [];
    private List<Delivery> _handedOver = [];

    /// <summary>The stream is stored up to and including this sequence.</summary>
    private ulong _stored;

    /// <summary>Where <see cref="_stored"/> will be once the latest batch is committed.</summary>
    private ulong _storing;

    /// <summary>The delivery number that would show that nothing went elsewhere, if that can be known.</summary>
    private ulong? _expected;

    private bool _waited;

    public async Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(CancellationToken cancellationToken)
    {
        if (_pulled.Count == 0 && !await PullAsync(cancellationToken))
        {
            return [];
        }

        var first = _pulled[0].Number;
        var run = _pulled.TakeWhile((delivery, i) => delivery.Number == first + (ulong)i).OrderBy(delivery => delivery.Sequence).ToList();
        var oldestNew = run.Find(delivery => !delivery.IsRepeat);
        var top = (oldestNew ?? run[^1]).Sequence;
        if (first != _expected && top > _stored + 1)
        {
            if (!_waited)
            {
                // A repeat shows that its first holder has had its time.
                _stored = Math.Max(_stored, await gaps.WaitForOthersAsync(first, top, patient: !_pulled.Exists(delivery => delivery.IsRepeat), cancellationToken));
                _waited = true;
            }

            if (await gaps.ReadAsync(_stored, top, batchSize, cancellationToken) is [.., var last] skipped)
            {
                (_handedOver, _storing) = ([], last.Sequence);
                return skipped.ConvertAll(found => found.Message);
            }
        }

        _expected = first == _expected || oldestNew is not null ? first + (ulong)run.Count : null;
        _pulled.RemoveRange(0, run.Count);
        (_handedOver, _storing, _waited) = (run, run[^1].Sequence, false);
        var messages = new List<IncomingMessage>(run.Count);
        foreach (var delivery in run)
        {
            // The client drops the body of a message whose headers it cannot parse, but the stream still has it.
            messages.Add(delivery.Message.Error is not null && await gaps.ReadAsync(delivery.Sequence - 1, delivery.Sequence + 1, 1, cancellationToken) is [var whole]
                ? whole.Message
                : delivery.Read());
        }

        return messages;
    }

    public async Task AcknowledgeAsync(CancellationToken cancellationToken)
    {
        _stored = Math.Max(_stored, _storing);
        foreach (var delivery in _handedOver)
        {
            // An answer to the last shows that the server has them all.
            await delivery.Message.AckAsync(new AckOpts { DoubleAck = ReferenceEquals(delivery, _handedOver[^1]) }, cancellationToken);
        }
    }

    public ValueTask DisposeAsync() => ValueTask.CompletedTask;

    /// <summary>Takes what is there, or else waits for one message. Waiting for a whole batch would delay it, and interleave it with other processes' batches.</summary>
    private async Task<bool> PullAsync(CancellationToken cancellationToken)
    {
        var config = consumer.Info.Config;
        var expires = config.MaxExpires > TimeSpan.Zero && config.MaxExpires < LongPoll ? config.MaxExpires : LongPoll;
        var request = new NatsJSFetchOpts { MaxMsgs = config.MaxBatch > 0 ? Math.Min(config.MaxBatch, batchSize) : batchSize, Expires = expires };
        await TakeAsync(consumer.FetchNoWaitAsync(request, NatsRawSerializer<byte[]>.Default, cancellationToken));
        if (_pulled.Count == 0)
        {
            await TakeAsync(consumer.FetchAsync(request with { MaxMsgs = 1 }, NatsRawSerializer<byte[]>.Default, cancellationToken));
        }

        cancellationToken.ThrowIfCancellationRequested();
        if (_pulled.Count == 0)
        {
            // Silence can also mean that the consumer or the server is gone, and then this throws.
            using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
            deadline.CancelAfter(LongPoll);
            await consumer.RefreshAsync(deadline.Token);
        }

        return _pulled.Count > 0;
    }

    private async Task TakeAsync(IAsyncEnumerable<INatsJSMsg<byte[]>> messages)
    {
        await foreach (var message in messages)
        {
            var delivery = new Delivery(message, message.Metadata ?? throw new NatsJSException("A message came without its place in the stream."));

            // Numbers that go back mean a new consumer or stream under the old name, or a server that lost some state.
            if (delivery.Number < _expected || (!delivery.IsRepeat && delivery.Sequence <= _stored))
            {
                (_stored, _expected) = (0, null);
            }

            _pulled.Add(delivery);
        }
    }

    private sealed record Delivery(INatsJSMsg<byte[]> Message, NatsJSMsgMetadata Metadata)
    {
        public ulong Number => Metadata.Sequence.Consumer;

        public ulong Sequence => Metadata.Sequence.Stream;

        public bool IsRepeat => Metadata.NumDelivered > 1;

        public IncomingMessage Read() => new(
            Message.Subject,
            GapReader.Position(Metadata.Stream, Sequence, Metadata.Timestamp),
            [.. (Message.Headers ?? []).Select(header => KeyValuePair.Create(header.Key, header.Value.ToString()))],
            Message.Data ?? [])
        {
            Defect = Message.Error?.Message,
        };
    }
}

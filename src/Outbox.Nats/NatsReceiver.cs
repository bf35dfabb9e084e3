using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>
/// Pulls batches and hands them over in stream order. The server does not keep that order: while one process holds
/// messages, or has died with them, it gives later ones to the next. But it numbers every delivery, so a skipped number
/// shows that earlier messages went elsewhere, and the <see cref="GapReader"/> deals with those first.
/// </summary>
internal sealed class NatsReceiver(
    INatsJSContext context,
    INatsJSConsumer consumer,
    GapReader gaps,
    InboxPositions positions,
    int batchSize
) : IReceiver
{
    private static readonly TimeSpan LongPoll = TimeSpan.FromSeconds(5);

    /// <summary>Statuses that end a pull when nothing is wrong.</summary>
    private static readonly string[] UsualEnds = ["404", "408", "409 Leadership Change"];

    private readonly List<Delivery> _pulled = [];
    private List<Delivery> _handedOver = [];

    /// <summary>The stream is stored up to and including this sequence.</summary>
    private ulong _stored;

    /// <summary>Where <see cref="_stored"/> will be once the latest batch is committed.</summary>
    private StreamPosition _storing;

    /// <summary>The delivery number that would show that nothing went elsewhere, if that can be known.</summary>
    private ulong? _expected;

    private bool _waited;

    public Exception? Problem =>
        consumer.Info.IsPaused && _handedOver.Count == 0
            ? new BrokerProblemException(
                $"The consumer '{consumer.Info.Name}' is paused on the server. Resume it there."
            )
            : null;

    public async Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(int maxBytes, CancellationToken cancellationToken)
    {
        _handedOver = [];
        if (_pulled.Count == 0 && !await PullAsync(maxBytes, cancellationToken))
        {
            return [];
        }

        var first = _pulled[0].Number;
        var run = _pulled
            .TakeWhile((delivery, i) => delivery.Number == first + (ulong)i)
            .OrderBy(delivery => delivery.Sequence)
            .ToList();
        var oldestNew = run.Find(delivery => !delivery.IsRepeat);
        var top = (oldestNew ?? run[^1]).Sequence;
        if (first != _expected && top > _stored + 1)
        {
            if (!_waited)
            {
                // A redelivery shows that the process which had the message first has already run out of time.
                var hasRepeat = _pulled.Exists(delivery => delivery.IsRepeat);
                var storedByOthers = await gaps.WaitForOthersAsync(first, top, patient: !hasRepeat, cancellationToken);
                _stored = Math.Max(_stored, storedByOthers);
                _waited = true;
            }

            if (await gaps.ReadAsync(_stored, top, batchSize, maxBytes, cancellationToken) is [.., var last] skipped)
            {
                _storing = last.Position;
                return skipped.ConvertAll(found => found.Message);
            }
        }

        _expected = first == _expected || oldestNew is not null ? first + (ulong)run.Count : null;
        _pulled.RemoveRange(0, run.Count);
        _handedOver = run;
        _storing = run[^1].Position;
        _waited = false;
        return run.ConvertAll(delivery => delivery.Read());
    }

    public async Task AcknowledgeAsync(CancellationToken cancellationToken)
    {
        if (_storing.Sequence >= _stored)
        {
            _stored = _storing.Sequence;
            positions.Move(InboxPositions.Whole, _storing.ToString());
        }

        foreach (var delivery in _handedOver)
        {
            // An answer to the last shows that the server has them all.
            await delivery.Message.AckAsync(
                new AckOpts { DoubleAck = ReferenceEquals(delivery, _handedOver[^1]) },
                cancellationToken
            );
        }
    }

    public ValueTask DisposeAsync() => ValueTask.CompletedTask;

    /// <summary>
    /// Takes what is there, or else waits for one message. Waiting for a whole batch would delay it, and interleave it
    /// with other processes' batches.
    /// </summary>
    private async Task<bool> PullAsync(int maxBytes, CancellationToken cancellationToken)
    {
        var config = consumer.Info.Config;

        // The server refuses a request for more than MaxBatch, and leaves one for more than MaxAckPending open.
        long[] limits = [batchSize, config.MaxBatch, config.MaxAckPending];
        var available = new ConsumerGetnextRequest
        {
            NoWait = true,
            Batch = limits.Where(limit => limit > 0).Min(),
            MaxBytes = config.MaxBytes > 0 ? Math.Min(config.MaxBytes, maxBytes) : maxBytes,
        };
        await TakeAsync(available, cancellationToken);
        if (_pulled.Count > 0)
        {
            return true;
        }

        // This one has no limit in bytes, so it also gets a message that is larger than a batch.
        var expires = config.MaxExpires > TimeSpan.Zero && config.MaxExpires < LongPoll ? config.MaxExpires : LongPoll;
        var status = await TakeAsync(new ConsumerGetnextRequest { Batch = 1, Expires = expires }, cancellationToken);
        if (_pulled.Count > 0)
        {
            return true;
        }

        // Silence can also mean that the consumer or the server is gone, and then this throws.
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        deadline.CancelAfter(LongPoll);
        await gaps.RefreshAsync(deadline.Token);
        if (status is null)
        {
            throw new BrokerProblemException(
                $"The server did not answer a pull from the consumer '{consumer.Info.Name}'. If this lasts, check "
                    + "that the NATS user may publish to $JS.API.CONSUMER.MSG.NEXT for that stream and consumer."
            );
        }

        if (!Array.Exists(UsualEnds, end => status.StartsWith(end, StringComparison.Ordinal)))
        {
            throw new BrokerProblemException(
                $"The server refused a pull from the consumer '{consumer.Info.Name}': {status}."
            );
        }

        return false;
    }

    /// <summary>Returns the status with which the server ended the request, if it did.</summary>
    private async Task<string?> TakeAsync(ConsumerGetnextRequest request, CancellationToken cancellationToken)
    {
        var (deliveries, status) = await Pull.RunAsync(context, consumer.Info, request, cancellationToken);
        foreach (var delivery in deliveries)
        {
            // Numbers that go back mean a new consumer or stream under the old name, or a server that lost some state.
            if (delivery.Number < _expected || (!delivery.IsRepeat && delivery.Sequence <= _stored))
            {
                _stored = 0;
                _expected = null;
            }

            _pulled.Add(delivery);
        }

        return status;
    }
}

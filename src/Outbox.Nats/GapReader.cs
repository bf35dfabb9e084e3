using System.Diagnostics;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>
/// Deals with messages that went to another process: waits for it to store them, or else reads them straight from the
/// stream.
/// </summary>
internal sealed class GapReader(INatsJSStream stream, INatsJSConsumer consumer)
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(2);

    /// <summary>
    /// Waits while others acknowledge what came before a delivery, and returns the sequence up to which nothing is left
    /// to store.
    /// </summary>
    public async Task<ulong> WaitForOthersAsync(
        ulong number,
        ulong sequence,
        bool patient,
        CancellationToken cancellationToken
    )
    {
        if (number == 1)
        {
            return sequence - 1;
        }

        var floor = 0UL;
        var sinceProgress = Stopwatch.StartNew();
        for (var pause = 2; ; pause = Math.Min(pause * 2, 100))
        {
            await RefreshAsync(cancellationToken);
            var acknowledged = consumer.Info.AckFloor;
            if (acknowledged.StreamSeq > floor)
            {
                floor = acknowledged.StreamSeq;
                sinceProgress.Restart();
            }

            if (
                !patient
                || floor + 1 >= sequence
                || acknowledged.ConsumerSeq + 1 >= number
                || sinceProgress.Elapsed > Patience
            )
            {
                return floor > 0 ? floor : await FindStartAsync(sequence, cancellationToken);
            }

            await Task.Delay(pause, cancellationToken);
        }
    }

    /// <summary>Reads the consumer's state, and throws if it was changed so that its ack floor means nothing.</summary>
    public async Task RefreshAsync(CancellationToken cancellationToken)
    {
        await consumer.RefreshAsync(cancellationToken);
        if (DeliveryLimit.IsSet(consumer.Info.Config))
        {
            throw new BrokerProblemException(DeliveryLimit.Explain(consumer.Info));
        }
    }

    /// <summary>The sequence up to which the consumer had nothing left to store when its state was last read.</summary>
    public async Task<ulong> FloorAsync(ulong before, CancellationToken cancellationToken) =>
        consumer.Info.AckFloor.StreamSeq is > 0 and var floor ? floor : await FindStartAsync(before, cancellationToken);

    /// <summary>The first of the consumer's messages between two sequences, oldest first.</summary>
    public async Task<List<(StreamPosition Position, IncomingMessage Message)>> ReadAsync(
        ulong after,
        ulong before,
        int maxCount,
        long maxBytes,
        CancellationToken cancellationToken
    )
    {
        var found = new List<(StreamPosition, IncomingMessage)>();
        while (found.Count < maxCount && maxBytes > 0 && after + 1 < before)
        {
            if (await NextAsync(after, cancellationToken) is not { } next || next.Seq >= before)
            {
                break;
            }

            var position = new StreamPosition(next.Seq, next.Time);
            var id = position.IdIn(consumer.Info.StreamName);
            var headers = HeaderBlock.Read(Convert.FromBase64String(next.Hdrs ?? ""));
            var message = new IncomingMessage(next.Subject!, id, headers, next.Data.ToArray());
            found.Add((position, message));
            after = next.Seq;
            maxBytes -= message.Size;
        }

        return found;
    }

    /// <summary>A consumer that has acknowledged nothing may report no floor, wherever it started.</summary>
    private async Task<ulong> FindStartAsync(ulong before, CancellationToken cancellationToken) =>
        consumer.Info.Config.DeliverPolicy switch
        {
            ConsumerConfigDeliverPolicy.All => 0,
            ConsumerConfigDeliverPolicy.ByStartSequence => consumer.Info.Config.OptStartSeq - 1,
            ConsumerConfigDeliverPolicy.ByStartTime => await stream.LastBeforeAsync(
                consumer.Info.Config.OptStartTime,
                before - 1,
                cancellationToken
            ),
            _ => await stream.LastBeforeAsync(consumer.Info.Created, before - 1, cancellationToken),
        };

    private async Task<StoredMessage?> NextAsync(ulong after, CancellationToken cancellationToken)
    {
        var config = consumer.Info.Config;
        StoredMessage? oldest = null;
        foreach (
            var filter in config.FilterSubjects is { Count: > 0 } several
                ? several
                : [config.FilterSubject is { Length: > 0 } one ? one : ">"]
        )
        {
            var next = await stream.NextAsync(after, filter, cancellationToken);
            oldest = oldest is null || next?.Seq < oldest.Seq ? next : oldest;
        }

        return oldest;
    }
}

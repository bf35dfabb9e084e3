using System.Diagnostics;
using System.Text;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>Deals with messages that went to another process: waits for it to store them, or else reads them straight from the stream.</summary>
internal sealed class GapReader(INatsJSStream stream, INatsJSConsumer consumer)
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(2);

    /// <summary>The time is in it because a stream that is created again counts from 1 again.</summary>
    public static string Position(string stream, ulong sequence, DateTimeOffset time) => $"{stream}-{sequence}-{time.ToUnixTimeSeconds()}";

    /// <summary>Waits while others acknowledge what came before a delivery, and returns the sequence up to which nothing is left to store.</summary>
    public async Task<ulong> WaitForOthersAsync(ulong number, ulong sequence, bool patient, CancellationToken cancellationToken)
    {
        if (number == 1)
        {
            return sequence - 1;
        }

        var (floor, sinceProgress) = (0UL, Stopwatch.StartNew());
        for (var pause = 2; ; pause = Math.Min(pause * 2, 100))
        {
            await consumer.RefreshAsync(cancellationToken);
            var acknowledged = consumer.Info.AckFloor;
            if (acknowledged.StreamSeq > floor)
            {
                floor = acknowledged.StreamSeq;
                sinceProgress.Restart();
            }

            if (!patient || floor + 1 >= sequence || acknowledged.ConsumerSeq + 1 >= number || sinceProgress.Elapsed > Patience)
            {
                return floor > 0 ? floor : await FindStartAsync(sequence, cancellationToken);
            }

            await Task.Delay(pause, cancellationToken);
        }
    }

    /// <summary>The consumer's messages between two sequences, oldest first.</summary>
    public async Task<List<(ulong Sequence, IncomingMessage Message)>> ReadAsync(ulong after, ulong before, int limit, CancellationToken cancellationToken)
    {
        var found = new List<(ulong, IncomingMessage)>();
        while (found.Count < limit && after + 1 < before && await NextAsync(after, cancellationToken) is { } next && next.Seq < before)
        {
            after = next.Seq;
            found.Add((after, new IncomingMessage(next.Subject!, Position(consumer.Info.StreamName, after, next.Time), Headers(next.Hdrs), next.Data.ToArray())));
        }

        return found;
    }

    private static List<KeyValuePair<string, string>> Headers(string? base64) =>
    [
        .. Encoding.UTF8.GetString(Convert.FromBase64String(base64 ?? "")).Split("\r\n").Skip(1)
            .Select(line => line.Split(':', 2, StringSplitOptions.TrimEntries)).Where(parts => parts.Length == 2).Select(parts => KeyValuePair.Create(parts[0], parts[1])),
    ];

    /// <summary>A consumer that has acknowledged nothing may report no floor, wherever it started.</summary>
    private async Task<ulong> FindStartAsync(ulong before, CancellationToken cancellationToken) => consumer.Info.Config.DeliverPolicy switch
    {
        ConsumerConfigDeliverPolicy.All => 0,
        ConsumerConfigDeliverPolicy.ByStartSequence => consumer.Info.Config.OptStartSeq - 1,
        ConsumerConfigDeliverPolicy.ByStartTime => await stream.LastBeforeAsync(consumer.Info.Config.OptStartTime, before - 1, cancellationToken),
        _ => await stream.LastBeforeAsync(consumer.Info.Created, before - 1, cancellationToken),
    };

    private async Task<StoredMessage?> NextAsync(ulong after, CancellationToken cancellationToken)
    {
        var config = consumer.Info.Config;
        StoredMessage? oldest = null;
        foreach (var filter in config.FilterSubjects is { Count: > 0 } several ? several : [config.FilterSubject is { Length: > 0 } one ? one : ">"])
        {
            var next = await stream.NextAsync(after, filter, cancellationToken);
            oldest = oldest is null || next?.Seq < oldest.Seq ? next : oldest;
        }

        return oldest;
    }
}

using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;

namespace Outbox.Nats;

/// <summary>Looks into a stream without a consumer.</summary>
internal static class StreamSearch
{
    /// <summary>The first message after a sequence that matches a filter.</summary>
    public static async Task<StoredMessage?> NextAsync(
        this INatsJSStream stream,
        ulong after,
        string filter,
        CancellationToken cancellationToken
    ) =>
        (
            await JetStream.FindAsync(
                stream.GetAsync(new StreamMsgGetRequest { Seq = after + 1, NextBySubj = filter }, cancellationToken)
            )
        )?.Message;

    /// <summary>
    /// The sequence of the last message before a time, found by halving. It is at most <paramref name="high"/>.
    /// </summary>
    public static async Task<ulong> LastBeforeAsync(
        this INatsJSStream stream,
        DateTimeOffset? time,
        ulong high,
        CancellationToken cancellationToken
    )
    {
        var low = 0UL;
        while (low < high)
        {
            var middle = low + ((high - low) / 2);
            (low, high) =
                await stream.NextAsync(middle, ">", cancellationToken) is { } next && next.Time < time
                    ? (middle + 1, high)
                    : (low, middle);
        }

        return low;
    }
}

using Outbox.Relaying;
using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>
/// Reads in stream order. Processes take turns through a lock that expires, and all use one consumer name,
/// so whoever has the turn finds what the last one left unacknowledged, and stores that first.
/// </summary>
internal sealed class RedisReceiver(
    IDatabase database,
    string stream,
    string group,
    ReaderLock turn,
    InboxPositions positions,
    RedisInboxOptions options
) : IReceiver
{
    /// <summary>How many times as many entries a read asks for as the last one got.</summary>
    private const int Growth = 4;

    private RedisValue[] _batch = [];

    /// <summary>Redis limits a read only by count, so the count starts low and follows the sizes that come.</summary>
    private int _count = 1;

    public async Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(int maxBytes, CancellationToken cancellationToken)
    {
        var entries = await ReadAsync().WaitAsync(cancellationToken);
        var messages = Array.ConvertAll(entries, Read);
        _batch = Array.ConvertAll(entries, entry => entry.Id);
        _count = NextCount(messages, maxBytes);
        if (messages.Length == 0)
        {
            await Task.Delay(options.PollInterval, cancellationToken);
        }

        return messages;
    }

    public Task AcknowledgeAsync(CancellationToken cancellationToken)
    {
        positions.Move(InboxPositions.Whole, _batch[^1].ToString());
        return database.StreamAcknowledgeAsync(stream, group, _batch);
    }

    public async ValueTask DisposeAsync() => await turn.ReleaseAsync();

    private static KeyValuePair<string, string> Header(NameValueEntry field) =>
        new(WireText.Read((byte[]?)field.Name), WireText.Read((byte[]?)field.Value));

    private int NextCount(IncomingMessage[] last, int maxBytes)
    {
        var meanSize = last.Length == 0 ? 1 : Math.Max(1, last.Average(message => message.Size));
        var wanted = Math.Min(Growth * Math.Max(1, last.Length), maxBytes / meanSize);
        return Math.Clamp((int)wanted, 1, options.BatchSize);
    }

    private async Task<StreamEntry[]> ReadAsync()
    {
        if (!await turn.HoldAsync())
        {
            return [];
        }

        var unacknowledged = await database.StreamReadGroupAsync(stream, group, ConsumerGroup.Consumer, "0", _count);
        return unacknowledged.Length > 0
            ? unacknowledged
            : await database.StreamReadGroupAsync(stream, group, ConsumerGroup.Consumer, ">", _count);
    }

    private IncomingMessage Read(StreamEntry entry)
    {
        var fields = entry.Values ?? [];
        var data = Array.FindIndex(fields, field => field.Name == RedisStreams.DataField);
        List<KeyValuePair<string, string>> headers = [.. fields.Where((_, i) => i != data).Select(Header)];
        return new IncomingMessage(
            stream,
            entry.Id.ToString(),
            headers,
            data < 0 ? [] : (byte[]?)fields[data].Value ?? []
        )
        {
            Defect =
                fields.Length == 0 ? "It was trimmed from the stream before it was stored."
                : data < 0 && !headers.Exists(header => Binding.AttributeOf(header.Key) is not null)
                    ? $"It has no field named {RedisStreams.DataField}."
                : null,
        };
    }
}

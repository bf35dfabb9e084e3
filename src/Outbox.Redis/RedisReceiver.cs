using Outbox.Relaying;
using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>
/// Reads in stream order. Processes take turns through a lock that expires, and all use one consumer name,
/// so whoever has the turn finds what the last one left unacknowledged, and stores that first.
/// </summary>
internal sealed class RedisReceiver(IDatabase database, string stream, string group, string reader, RedisInboxOptions options) : IReceiver
{
    private const string Consumer = "outbox";

    private static readonly TimeSpan Turn = TimeSpan.FromSeconds(10);

    private readonly RedisKey _lock = $"{stream}:reader:{group}";
    private StreamEntry[] _batch = [];

    public async Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(CancellationToken cancellationToken)
    {
        _batch = await ReadAsync().WaitAsync(cancellationToken);
        if (_batch.Length == 0)
        {
            await Task.Delay(options.PollInterval, cancellationToken);
        }

        return Array.ConvertAll(_batch, Read);
    }

    public Task AcknowledgeAsync(CancellationToken cancellationToken) => database.StreamAcknowledgeAsync(stream, group, Array.ConvertAll(_batch, entry => entry.Id));

    public async ValueTask DisposeAsync() => await database.LockReleaseAsync(_lock, reader);

    private async Task<StreamEntry[]> ReadAsync() =>
        !await database.LockExtendAsync(_lock, reader, Turn) && !await database.LockTakeAsync(_lock, reader, Turn) ? []
        : await database.StreamReadGroupAsync(stream, group, Consumer, "0", options.BatchSize) is { Length: > 0 } unacknowledged ? unacknowledged
        : await database.StreamReadGroupAsync(stream, group, Consumer, ">", options.BatchSize);

    private IncomingMessage Read(StreamEntry entry)
    {
        var fields = entry.Values ?? [];
        var data = Array.FindIndex(fields, field => field.Name == RedisStreams.DataField);
        List<KeyValuePair<string, string>> headers = [.. fields.Where((_, i) => i != data).Select(field => KeyValuePair.Create(field.Name.ToString(), field.Value.ToString()))];
        return new IncomingMessage(stream, entry.Id.ToString(), headers, data < 0 ? [] : (byte[]?)fields[data].Value ?? [])
        {
            Defect = fields.Length == 0 ? "It was trimmed from the stream before it was stored."
                : data < 0 && !headers.Exists(header => Binding.AttributeOf(header.Key) is not null) ? $"It has no field named {RedisStreams.DataField}."
                : null,
        };
    }
}

using Outbox.Relaying;
using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>Appends to one stream. The client pipelines the commands of a batch.</summary>
internal sealed class RedisRelay(string stream, RedisRelayOptions options) : IRelayTransport
{
    public Binding Binding => RedisStreams.Binding;

    public IEnumerable<string> Check()
    {
        string?[] problems =
        [
            options.MaxLength < 1 ? $"MaxLength is {options.MaxLength}. Give at least 1." : null,
            options.MaxMessageBytes < 1 ? $"MaxMessageBytes is {options.MaxMessageBytes}. Give at least 1." : null,
        ];
        return problems.OfType<string>();
    }

    public string? CheckEventName(string name) => null;

    public async Task<ISender> OpenAsync(IServiceProvider services, CancellationToken cancellationToken) =>
        new Sender(await RedisStreams.ConnectAsync(options.Client, services, stream, cancellationToken), stream, options);

    private sealed class Sender(IDatabase database, string stream, RedisRelayOptions options) : ISender
    {
        public Task SendAsync(OutgoingMessage message, CancellationToken cancellationToken)
        {
            NameValueEntry[] fields = [.. message.Headers.Select(header => new NameValueEntry(header.Key, header.Value)), new(RedisStreams.DataField, message.Body)];
            return message.Body.Length <= options.MaxMessageBytes
                ? database.StreamAddAsync(stream, fields, messageId: null, maxLength: options.MaxLength, useApproximateMaxLength: true)
                : throw new PermanentException($"The payload has {message.Body.Length} bytes, and MaxMessageBytes is {options.MaxMessageBytes}.");
        }

        public ValueTask DisposeAsync() => ValueTask.CompletedTask;
    }
}

using Outbox.Relaying;
using StackExchange.Redis;

namespace Outbox.Redis;

/// <summary>Appends to one stream. The client pipelines the commands of a batch.</summary>
internal sealed class RedisRelay(string stream, RedisRelayOptions options) : IRelayTransport
{
    public Binding Binding => RedisStreams.Binding;

    public IEnumerable<string?> Check() =>
        [
            options.MaxLength < 1 ? $"MaxLength is {options.MaxLength}. Give at least 1." : null,
            options.MaxPayloadBytes < 1 ? $"MaxPayloadBytes is {options.MaxPayloadBytes}. Give at least 1." : null,
        ];

    public string? CheckEventName(string name) => null;

    public async Task<ISender> OpenAsync(IServiceProvider services, CancellationToken cancellationToken) =>
        new Sender(
            await RedisStreams.ConnectAsync(options.Client, services, stream, cancellationToken),
            stream,
            options
        );

    private sealed class Sender(IDatabase database, string stream, RedisRelayOptions options) : PipelinedSender
    {
        public override ValueTask DisposeAsync() => ValueTask.CompletedTask;

        protected override Task SendAsync(OutgoingMessage message, CancellationToken cancellationToken)
        {
            NameValueEntry[] fields =
            [
                .. message.Headers.Select(header => new NameValueEntry(header.Key, header.Value)),
                new(RedisStreams.DataField, message.Body),
            ];
            return message.Body.Length <= options.MaxPayloadBytes
                ? database.StreamAddAsync(
                    stream,
                    fields,
                    messageId: null,
                    maxLength: options.MaxLength,
                    useApproximateMaxLength: true
                )
                : throw new PermanentException(
                    $"The payload has {message.Body.Length} bytes, and the relay's MaxPayloadBytes is "
                        + $"{options.MaxPayloadBytes}."
                );
        }
    }
}

using System.Globalization;
using System.Text;
using System.Threading.Channels;
using Outbox.Relaying;
using RabbitMQ.Client;
using RabbitMQ.Client.Events;
using RabbitMQ.Client.Exceptions;

namespace Outbox.RabbitMq;

/// <summary>Gathers pushed messages into batches. What it has not acknowledged goes back to the head of the queue when it closes.</summary>
internal sealed class RabbitMqReceiver(Session session, int batchSize) : AsyncDefaultBasicConsumer(session.Channel), IReceiver
{
    private readonly Channel<(ulong Tag, IncomingMessage Message)> _arrived = System.Threading.Channels.Channel.CreateUnbounded<(ulong, IncomingMessage)>();
    private ulong _lastTag;
    private bool _announced;

    public async Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(CancellationToken cancellationToken)
    {
        // The first call returns at once, which tells the inbox that it is connected.
        if (_announced)
        {
            await _arrived.Reader.WaitToReadAsync(cancellationToken);
        }

        _announced = true;
        var batch = new List<IncomingMessage>();
        while (batch.Count < batchSize && _arrived.Reader.TryRead(out var next))
        {
            _lastTag = next.Tag;
            batch.Add(next.Message);
        }

        return batch;
    }

    public async Task AcknowledgeAsync(CancellationToken cancellationToken) => await Channel.BasicAckAsync(_lastTag, multiple: true, cancellationToken);

    public override Task HandleBasicDeliverAsync(
        string consumerTag, ulong deliveryTag, bool redelivered, string exchange, string routingKey, IReadOnlyBasicProperties properties, ReadOnlyMemory<byte> body, CancellationToken cancellationToken = default)
    {
        List<KeyValuePair<string, string>> headers = [.. properties.Headers?.Select(header => KeyValuePair.Create(header.Key, Text(header.Value))) ?? []];
        if (properties.ContentType is { } contentType)
        {
            headers.Insert(0, new(Binding.ContentType, contentType));
        }

        // A queue has no positions, so a message without an id cannot be known again. The body is the client's only until this returns.
        var position = properties.MessageId is { Length: > 0 } id ? id : Guid.NewGuid().ToString();
        _arrived.Writer.TryWrite((deliveryTag, new IncomingMessage(routingKey, $"{exchange}/{position}", headers, body.ToArray())));
        return Task.CompletedTask;
    }

    public override Task HandleBasicCancelAsync(string consumerTag, CancellationToken cancellationToken = default)
    {
        _arrived.Writer.TryComplete(new IOException("RabbitMQ cancelled the consumer, as it does when the queue is deleted."));
        return Task.CompletedTask;
    }

    public override Task HandleChannelShutdownAsync(object channel, ShutdownEventArgs reason)
    {
        _arrived.Writer.TryComplete(new AlreadyClosedException(reason));
        return Task.CompletedTask;
    }

    public ValueTask DisposeAsync() => session.DisposeAsync();

    private static string Text(object? value) => value switch
    {
        byte[] bytes => Encoding.UTF8.GetString(bytes),
        bool flag => flag ? "true" : "false",
        AmqpTimestamp { UnixTime: >= 0 and < 253_402_300_800 } time => DateTimeOffset.FromUnixTimeSeconds(time.UnixTime).ToString("O", CultureInfo.InvariantCulture),
        IFormattable number => number.ToString(null, CultureInfo.InvariantCulture),
        _ => "",
    };
}

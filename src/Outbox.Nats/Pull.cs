using System.Buffers;
using System.Text;
using System.Threading.Channels;
using NATS.Client.Core;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;

namespace Outbox.Nats;

/// <summary>
/// One request for a consumer's next messages, and the subscription that they come to.
/// The client's own fetch gives neither a header's bytes, nor a limit on both messages and bytes.
/// </summary>
internal sealed class Pull : NatsSubBase
{
    /// <summary>How long past a request's own expiry the server may be silent.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(5);

    private readonly INatsJSContext _context;
    private readonly Channel<Delivery> _arrived = Channel.CreateUnbounded<Delivery>();
    private volatile string? _status;

    private Pull(INatsJSContext context, string subject)
        : base(context.Connection, context.Connection.SubscriptionManager, subject, queueGroup: null, opts: null) =>
        _context = context;

    /// <summary>Returns what came, and the status with which the server ended the request, if it did.</summary>
    public static async Task<(List<Delivery> Deliveries, string? Status)> RunAsync(
        INatsJSContext context,
        ConsumerInfo consumer,
        ConsumerGetnextRequest request,
        CancellationToken stopping
    )
    {
        var connection = context.Connection;
        var pull = new Pull(context, JetStream.NewInbox(connection));
        connection.ConnectionDisconnected += pull.OnDisconnectedAsync;
        try
        {
            // While the client reconnects, it holds a command whatever the token says.
            await pull.AskAsync(consumer, request, stopping).WaitAsync(Patience, stopping);
            return (await pull.GatherAsync(request, stopping), pull._status);
        }
        finally
        {
            connection.ConnectionDisconnected -= pull.OnDisconnectedAsync;
            await pull.DisposeAsync()
                .AsTask()
                .WaitAsync(Patience, stopping)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    protected override ValueTask ReceiveInternalAsync(
        string subject,
        string? replyTo,
        ReadOnlySequence<byte>? headersBuffer,
        ReadOnlySequence<byte> payloadBuffer
    )
    {
        var headers = headersBuffer?.ToArray() ?? [];
        if (string.IsNullOrEmpty(replyTo))
        {
            _status = HeaderBlock.Status(headers);
            TryComplete();
            return ValueTask.CompletedTask;
        }

        // The size is as the server counts it against the request's limit.
        var body = payloadBuffer.ToArray();
        var size = Encoding.UTF8.GetByteCount(subject + replyTo) + headers.Length + body.Length;
        var message = new NatsJSMsg<byte[]>(new(subject, replyTo, size, headers: null, body, Connection), _context);
        _ = message.Metadata is { } metadata
            ? _arrived.Writer.TryWrite(new Delivery(message, metadata, headers))
            : _arrived.Writer.TryComplete(new NatsJSException("A message came without its place in the stream."));
        return ValueTask.CompletedTask;
    }

    protected override void TryComplete() => _arrived.Writer.TryComplete();

    private ValueTask OnDisconnectedAsync(object? sender, NatsEventArgs report)
    {
        _arrived.Writer.TryComplete(new NatsException("The client has lost its connection."));
        return ValueTask.CompletedTask;
    }

    private async Task AskAsync(ConsumerInfo consumer, ConsumerGetnextRequest request, CancellationToken stopping)
    {
        var subject = $"{_context.Opts.Prefix}.CONSUMER.MSG.NEXT.{consumer.StreamName}.{consumer.Name}";
        var serializer = NatsJSJsonSerializer<ConsumerGetnextRequest>.Default;
        await Connection.AddSubAsync(this, stopping);
        await Connection.PublishAsync(subject, request, headers: null, Subject, serializer, opts: null, stopping);
    }

    /// <summary>The server sends no status after a request that it has filled exactly.</summary>
    private async Task<List<Delivery>> GatherAsync(ConsumerGetnextRequest request, CancellationToken stopping)
    {
        var deliveries = new List<Delivery>();
        var room = request.MaxBytes > 0 ? request.MaxBytes : long.MaxValue;
        while (deliveries.Count < request.Batch && room > 0)
        {
            if (_arrived.Reader.TryRead(out var delivery))
            {
                deliveries.Add(delivery);
                room -= delivery.Message.Size;
            }
            else if (!await MoreArrivesAsync(request.Expires + Patience, stopping))
            {
                break;
            }
        }

        return deliveries;
    }

    private async Task<bool> MoreArrivesAsync(TimeSpan limit, CancellationToken stopping)
    {
        try
        {
            return await _arrived.Reader.WaitToReadAsync(stopping).AsTask().WaitAsync(limit, stopping);
        }
        catch (TimeoutException)
        {
            return false;
        }
    }
}

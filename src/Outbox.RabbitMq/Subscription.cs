using System.Threading.Channels;
using Outbox.Relaying;
using RabbitMQ.Client;
using RabbitMQ.Client.Events;
using RabbitMQ.Client.Exceptions;

namespace Outbox.RabbitMq;

/// <summary>A consumer on a channel of its own. What it has not acknowledged goes back when it closes.</summary>
internal sealed class Subscription : AsyncDefaultBasicConsumer, IAsyncDisposable
{
    private readonly Channel<Delivery> _arrived = System.Threading.Channels.Channel.CreateUnbounded<Delivery>();

    private Subscription(IChannel channel, int prefetch)
        : base(channel) => Prefetch = prefetch;

    /// <summary>The most messages that it holds unacknowledged.</summary>
    public int Prefetch { get; }

    public ChannelReader<Delivery> Arrived => _arrived.Reader;

    public static async Task<Subscription> StartAsync(
        IConnection connection,
        string queue,
        int prefetch,
        CancellationToken cancellationToken
    )
    {
        var options = new CreateChannelOptions(false, false, consumerDispatchConcurrency: 1);
        var channel = await connection.CreateChannelAsync(options, cancellationToken);
        var subscription = new Subscription(channel, prefetch);
        await channel.BasicQosAsync(0, (ushort)prefetch, global: false, cancellationToken);
        await channel.BasicConsumeAsync(queue, autoAck: false, subscription, cancellationToken);
        return subscription;
    }

    /// <summary>False if nothing arrives in time. It throws once the consumer has ended and is empty.</summary>
    public async Task<bool> WaitAsync(TimeSpan limit, CancellationToken cancellationToken)
    {
        if (Arrived.TryPeek(out _))
        {
            return true;
        }

        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        deadline.CancelAfter(limit);
        try
        {
            return await Arrived.WaitToReadAsync(deadline.Token);
        }
        catch (OperationCanceledException) when (!cancellationToken.IsCancellationRequested)
        {
            return false;
        }
    }

    public override Task HandleBasicDeliverAsync(
        string consumerTag,
        ulong deliveryTag,
        bool redelivered,
        string exchange,
        string routingKey,
        IReadOnlyBasicProperties properties,
        ReadOnlyMemory<byte> body,
        CancellationToken cancellationToken = default
    )
    {
        // The body is the client's only until this returns.
        var delivery = Delivery.Read(deliveryTag, redelivered, exchange, routingKey, properties, body.ToArray());
        _arrived.Writer.TryWrite(delivery);
        return Task.CompletedTask;
    }

    public override Task HandleBasicCancelAsync(string consumerTag, CancellationToken cancellationToken = default)
    {
        _arrived.Writer.TryComplete(
            new BrokerProblemException("RabbitMQ cancelled the consumer, as it does when the queue is deleted.")
        );
        return Task.CompletedTask;
    }

    public override Task HandleChannelShutdownAsync(object channel, ShutdownEventArgs reason)
    {
        _arrived.Writer.TryComplete(new AlreadyClosedException(reason));
        return Task.CompletedTask;
    }

    public async ValueTask DisposeAsync()
    {
        await using (Channel)
        {
            await Channel.CloseAsync();
        }
    }
}

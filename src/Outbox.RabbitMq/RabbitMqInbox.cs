using Outbox.Relaying;

namespace Outbox.RabbitMq;

/// <summary>Declares or checks the queue, and starts to consume it.</summary>
internal sealed class RabbitMqInbox(string exchange, string queue, RabbitMqInboxOptions options) : IInboxTransport
{
    private readonly QueueBlockage _blockage = new(queue);

    public Binding Binding => Session.Binding;

    public IEnumerable<string?> Check() =>
        [
            Session.CheckName("exchange name", exchange),
            Session.CheckName("queue name", queue),
            .. options.BindingKeys?.Select(key => Session.CheckName("binding key", key)) ?? ["BindingKeys is null."],
        ];

    public Task<IReceiver> OpenAsync(InboxContext inbox, CancellationToken cancellationToken) =>
        Session.OpenAsync<IReceiver>(
            options.Client,
            inbox.Services,
            async session =>
            {
                var bindings = new BindingKeeper(session, exchange, queue, options, inbox);
                await PrepareAsync(session, bindings, cancellationToken);
                var receiver = new RabbitMqReceiver(session, queue, options.BatchSize, bindings, _blockage);
                await receiver.StartAsync(cancellationToken);
                return receiver;
            },
            cancellationToken
        );

    private async Task PrepareAsync(Session session, BindingKeeper bindings, CancellationToken cancellationToken)
    {
        var queueExists = await session.ExistsAsync(
            own => own.QueueDeclarePassiveAsync(queue, cancellationToken),
            cancellationToken
        );
        if (!queueExists)
        {
            await DeclareQueueAsync(session, cancellationToken);
        }

        if (options.Provision && exchange.Length > 0)
        {
            await session.RequireExchangeAsync(exchange, provision: true, cancellationToken);
            await bindings.BindAsync(session.Channel, cancellationToken);
        }
    }

    private async Task DeclareQueueAsync(Session session, CancellationToken cancellationToken)
    {
        if (!options.Provision)
        {
            throw new OutboxException($"The queue '{queue}' is missing. Declare and bind it, or turn Provision on.");
        }

        // By default, RabbitMQ 4 discards a message whose consumer was lost 20 times. The limit is set to the largest
        // number, because -1 means "no limit" in version 4 but not in version 3.
        var arguments = new Dictionary<string, object?>
        {
            ["x-queue-type"] = "quorum",
            ["x-single-active-consumer"] = true,
            ["x-delivery-limit"] = int.MaxValue,
        };
        await session.Channel.QueueDeclareAsync(
            queue,
            durable: true,
            exclusive: false,
            autoDelete: false,
            arguments,
            cancellationToken: cancellationToken
        );
    }
}

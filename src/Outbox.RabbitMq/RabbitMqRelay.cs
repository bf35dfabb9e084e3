using System.Text;
using Outbox.Handlers;
using Outbox.Relaying;
using RabbitMQ.Client;
using RabbitMQ.Client.Exceptions;

namespace Outbox.RabbitMq;

/// <summary>
/// Publishes as mandatory and waits for each confirm. Without the flag, the broker confirms a message that it routed
/// nowhere.
/// </summary>
internal sealed class RabbitMqRelay(string exchange, RabbitMqRelayOptions options) : IRelayTransport
{
    private readonly ExchangeWatcher _watcher = new(exchange, options.Provision);

    public Binding Binding => Session.Binding;

    public IEnumerable<string?> Check() => [Session.CheckName("exchange name", exchange)];

    public string? CheckEventName(string name) => Session.CheckName("event name", name);

    public Task<ISender> OpenAsync(IServiceProvider services, CancellationToken cancellationToken) =>
        Session.OpenAsync<ISender>(
            options.Client,
            services,
            async session =>
            {
                await _watcher.PrepareAsync(session, cancellationToken);
                using (ExecutionContext.SuppressFlow())
                {
                    _ = Task.Run(() => _watcher.WatchAsync(session.Connection), CancellationToken.None);
                }

                return new Sender(session, exchange, _watcher);
            },
            cancellationToken
        );

    private sealed class Sender(Session session, string exchange, ExchangeWatcher watcher) : PipelinedSender
    {
        /// <summary>Room in the header frame for the properties that are not headers.</summary>
        private const int OtherProperties = 512;

        public override ValueTask DisposeAsync() => session.DisposeAsync();

        protected override async Task SendAsync(OutgoingMessage message, CancellationToken cancellationToken)
        {
            watcher.ThrowIfWaiting();

            // Headers cannot span frames, and the broker would drop the connection.
            var size =
                OtherProperties
                + message.Headers.Sum(header => header.Key.Length + Encoding.UTF8.GetByteCount(header.Value) + 6);
            if (session.Connection.FrameMax is > 0 and var limit && size > limit)
            {
                throw new PermanentException(
                    $"The message's headers take about {size} bytes, and RabbitMQ's frame_max is {limit}."
                );
            }

            var properties = new BasicProperties
            {
                MessageId = message.Id,
                Type = message.Name,
                Persistent = true,
                ContentType = message.Headers.First(header => header.Key == Binding.ContentType).Value,
                Headers = message
                    .Headers.Where(header => header.Key != Binding.ContentType)
                    .ToDictionary(header => header.Key, header => (object?)header.Value),
            };
            try
            {
                await session.Channel.BasicPublishAsync(
                    exchange,
                    message.Name,
                    mandatory: true,
                    properties,
                    message.Body,
                    cancellationToken
                );
            }
            catch (PublishException error) when (error.IsReturn)
            {
                throw new RefusedException(
                    $"No queue is bound to the exchange '{exchange}' for the routing key {message.Name}.",
                    error
                );
            }
            catch (PublishException error) when (session.Channel.IsOpen)
            {
                // The other queues have their copies, and get another at each attempt, so this must back off.
                throw new RefusedException(
                    $"A queue that is bound to the exchange '{exchange}' for {message.Name} rejected the message, "
                        + "as a full queue with x-overflow reject-publish does. Empty that queue, or raise its limit.",
                    error
                );
            }
            catch (Exception error) when ((Reason(error) ?? session.Channel.CloseReason) is { } reason)
            {
                if (reason.ReplyCode == Constants.NotFound)
                {
                    watcher.Deleted();
                }

                // A message over max_message_size, or with a denied routing key, closes the channel for all in flight.
                var text = $"RabbitMQ refused the message: {reason.ReplyText}.";
                if (reason.ReplyCode == Constants.PreconditionFailed)
                {
                    throw new BatchRejectedException(new PermanentException(text, error));
                }

                if (
                    reason.ReplyCode == Constants.AccessRefused
                    && reason.ReplyText.Contains("access to topic", StringComparison.Ordinal)
                )
                {
                    throw new BatchRejectedException(new RefusedException(text, error));
                }

                throw;
            }
        }

        private static RabbitMQ.Client.Events.ShutdownEventArgs? Reason(Exception error) =>
            (error as OperationInterruptedException)?.ShutdownReason;
    }
}

using System.Text;
using Confluent.Kafka;
using Outbox.Relaying;

namespace Outbox.Kafka;

/// <summary>Produces to one topic, and waits for each delivery report.</summary>
internal sealed class KafkaRelay(ClientConfig client, string topic, KafkaRelayOptions options) : IRelayTransport
{
    public Binding Binding => KafkaClients.Binding;

    public IEnumerable<string?> Check() => [KafkaClients.CheckTopic(topic)];

    public string? CheckEventName(string name) => null;

    public Task<ISender> OpenAsync(IServiceProvider services, CancellationToken cancellationToken) =>
        Task.FromResult<ISender>(KafkaClients.Build(() => CreateSender(services)));

    private Sender CreateSender(IServiceProvider services)
    {
        // Only a delivery report shows that the broker has a message. With reports off, a message that is merely queued
        // would count as sent. With polling off, no report would ever arrive.
        var config = new ProducerConfig(KafkaClients.Copy(client))
        {
            Acks = Acks.All,
            EnableDeliveryReports = true,
            EnableBackgroundPoll = true,
        };
        config.EnableIdempotence ??= true;

        // The Java client's choice, so that a key has the same partition whoever produces it.
        config.Partitioner ??= Partitioner.Murmur2Random;
        var builder = new ProducerBuilder<byte[]?, byte[]>(config);
        options.ConfigureProducer?.Invoke(services, builder);
        KafkaClients.LogUnlessSet(services, handler => builder.SetLogHandler(handler));
        return new Sender(builder.Build(), topic);
    }

    private sealed class Sender(IProducer<byte[]?, byte[]> producer, string topic) : PipelinedSender
    {
        public override async ValueTask DisposeAsync() =>
            await KafkaClients.OnOwnThreadAsync(() =>
            {
                producer.Dispose();
                return true;
            });

        protected override async Task SendAsync(OutgoingMessage message, CancellationToken cancellationToken)
        {
            var record = new Message<byte[]?, byte[]>
            {
                Key = message.Key is null ? null : Encoding.UTF8.GetBytes(message.Key),
                Value = message.Body,
                Headers = [],
            };
            foreach (var (name, value) in message.Headers)
            {
                record.Headers.Add(name, Encoding.UTF8.GetBytes(value));
            }

            try
            {
                await producer.ProduceAsync(topic, record, cancellationToken);
            }
            catch (KafkaException error) when (IsRefusal(error.Error.Code))
            {
                // A broker refuses the whole record batch that the message came in.
                var refusal = new PermanentException($"Kafka refused the message: {error.Error.Reason}.", error);
                throw new BatchRejectedException(refusal);
            }
        }

        private static bool IsRefusal(ErrorCode code) =>
            code
                is ErrorCode.MsgSizeTooLarge
                    or ErrorCode.RecordListTooLarge
                    or ErrorCode.InvalidRecord
                    or ErrorCode.InvalidMsg;
    }
}

using System.Text;
using System.Text.Json;
using System.Threading.Channels;
using DotNetCore.CAP;
using DotNetCore.CAP.Messages;
using DotNetCore.CAP.Transport;
using Npgsql;

namespace Outbox.Benchmarks.Contenders;

/// <summary>A broker in memory, so that CAP's figures hold only CAP's own costs.</summary>
internal sealed class CapBroker(bool delivers) : ITransport, IConsumerClientFactory
{
    private readonly Dictionary<string, Channel<TransportMessage>> _queues = CapSubscriber.Groups.ToDictionary(
        group => group,
        _ => Channel.CreateUnbounded<TransportMessage>()
    );

    private readonly TaskCompletionSource _listening = new(TaskCreationOptions.RunContinuationsAsynchronously);

    private volatile bool _closed;

    public BrokerAddress BrokerAddress => new(nameof(CapBroker), null);

    public bool Closed => _closed;

    public Task Listening => _listening.Task;

    public Task<OperateResult> SendAsync(TransportMessage message)
    {
        if (delivers)
        {
            Enqueue(message.Headers, message.Body);
        }

        return Task.FromResult(OperateResult.Success);
    }

    public Task<IConsumerClient> CreateAsync(string groupName, byte groupConcurrent) =>
        Task.FromResult<IConsumerClient>(new Consumer(this, groupName, groupConcurrent));

    /// <summary>Ends deliveries, which would otherwise outlive a host that stops in the middle of a backlog.</summary>
    public void Close() => _closed = true;

    /// <summary>Queues what an earlier process published, as a real broker would have kept it.</summary>
    public void LoadPublished(string connectionString)
    {
        using var source = NpgsqlDataSource.Create(connectionString);
        using var command = source.CreateCommand(
            """select "Content"::json ->> 'Headers', "Content"::json ->> 'Value' from cap.published order by "Id" """
        );
        using var rows = command.ExecuteReader();
        while (rows.Read())
        {
            Enqueue(
                JsonSerializer.Deserialize<Dictionary<string, string?>>(rows.GetString(0))!,
                Encoding.UTF8.GetBytes(rows.GetString(1))
            );
        }
    }

    private void Enqueue(IDictionary<string, string?> headers, ReadOnlyMemory<byte> body)
    {
        foreach (var (group, queue) in _queues)
        {
            var copy = headers.ToDictionary();
            copy[Headers.Group] = group;
            queue.Writer.TryWrite(new(copy, body));
        }
    }

    private sealed class Consumer(CapBroker broker, string group, int concurrency) : IConsumerClient
    {
        public BrokerAddress BrokerAddress => broker.BrokerAddress;

        public Func<TransportMessage, object?, Task>? OnMessageCallback { get; set; }

        public Action<LogMessageEventArgs>? OnLogCallback { get; set; }

        public Task ListeningAsync(TimeSpan timeout, CancellationToken cancellationToken)
        {
            broker._listening.TrySetResult();
            return Task.WhenAll(
                Enumerable
                    .Range(0, concurrency)
                    .Select(_ => Task.Run(() => DeliverAsync(cancellationToken), cancellationToken))
            );
        }

        public Task SubscribeAsync(IEnumerable<string> topics) => Task.CompletedTask;

        public Task CommitAsync(object? sender) => Task.CompletedTask;

        public Task RejectAsync(object? sender) =>
            broker._queues[group].Writer.WriteAsync((TransportMessage)sender!).AsTask();

        public ValueTask DisposeAsync() => ValueTask.CompletedTask;

        private async Task DeliverAsync(CancellationToken cancellationToken)
        {
            while (!broker._closed)
            {
                var message = await broker._queues[group].Reader.ReadAsync(cancellationToken);
                await OnMessageCallback!(message, message);
            }
        }
    }
}

using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Brokers.Tests;

/// <summary>A broker whose inbox has a <see cref="StartFrom"/>, and whose readers and streams can be deleted.</summary>
public abstract class StreamBroker : Broker
{
    public int Port { get; } = ServerProcess.FreePort();

    /// <summary>Registers a client that connects to another port, and gives up on a reply after a second.</summary>
    public abstract void AddImpatientClient(IServiceCollection services, int port);

    public abstract void ReceiveFromNow(OutboxBuilder outbox, string channel, string group);

    /// <summary>Deletes a consumer or a group.</summary>
    public abstract Task DeleteReaderAsync(string channel, string group);

    /// <summary>Deletes a stream with its readers, and leaves its name ready for new messages.</summary>
    public abstract Task ReplaceChannelAsync(string channel);
}

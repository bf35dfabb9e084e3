using RabbitMQ.Client;

namespace Outbox;

/// <summary>Settings of a relay to RabbitMQ.</summary>
public sealed class RabbitMqRelayOptions : RelayOptions
{
    internal RabbitMqRelayOptions(HandlerOptions handler)
        : base(handler)
    {
    }

    /// <summary>
    /// Opens a new connection, which the outbox owns and replaces after a failure.
    /// By default the registered <c>IConnectionFactory</c> or <c>ConnectionFactory</c> does.
    /// </summary>
    public Func<IServiceProvider, CancellationToken, Task<IConnection>>? Connect { get; set; }

    /// <summary>Whether a missing exchange is declared, as a durable topic exchange. When off, start-up fails if it is missing. The default is on.</summary>
    public bool Provision { get; set; } = true;
}

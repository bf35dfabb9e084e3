using RabbitMQ.Client;

namespace Outbox;

/// <summary>Settings of a relay to RabbitMQ.</summary>
public sealed class RabbitMqRelayOptions : RelayOptions
{
    internal RabbitMqRelayOptions(HandlerOptions handler)
        : base(handler) { }

    /// <summary>
    /// Finds the factory whose settings the outbox's own connections use. The default is the registered
    /// <c>IConnectionFactory</c> or <c>ConnectionFactory</c>.
    /// </summary>
    public Func<IServiceProvider, IConnectionFactory>? Client { get; set; }

    /// <summary>
    /// Whether a missing exchange is declared, as a durable topic exchange. When off, start-up fails if it is missing.
    /// The default is on.
    /// </summary>
    public bool Provision { get; set; } = true;
}

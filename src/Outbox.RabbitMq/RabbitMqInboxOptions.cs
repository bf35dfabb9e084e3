using RabbitMQ.Client;

namespace Outbox;

/// <summary>Settings of an inbox on RabbitMQ.</summary>
public sealed class RabbitMqInboxOptions : InboxOptions
{
    internal RabbitMqInboxOptions() { }

    /// <summary>
    /// Finds the factory whose settings the outbox's own connections use. The default is the registered
    /// <c>IConnectionFactory</c> or <c>ConnectionFactory</c>.
    /// </summary>
    public Func<IServiceProvider, IConnectionFactory>? Client { get; set; }

    /// <summary>
    /// The routing keys that the queue is bound with, such as <c>order.#</c>. No binding is ever removed. The default
    /// is <c>#</c>, for everything.
    /// </summary>
    public IReadOnlyList<string> BindingKeys { get; set; } = ["#"];

    /// <summary>
    /// Whether the bindings, a missing exchange and a missing queue are declared. A new queue is a quorum queue with a
    /// single active consumer, which keeps order across processes. Bindings are renewed every 2 seconds. When off,
    /// start-up fails if the queue is missing. The default is on.
    /// </summary>
    public bool Provision { get; set; } = true;
}

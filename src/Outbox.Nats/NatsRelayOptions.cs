using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;

namespace Outbox;

/// <summary>Settings of a relay to NATS JetStream.</summary>
public sealed class NatsRelayOptions : RelayOptions
{
    internal NatsRelayOptions(HandlerOptions handler, string stream)
        : base(handler) => SubjectPrefix = $"{stream}.";

    /// <summary>
    /// Finds the client, which the outbox never disposes. The default is the registered <c>INatsJSContext</c>,
    /// <c>INatsConnection</c> or <c>INatsClient</c>.
    /// </summary>
    public Func<IServiceProvider, INatsJSContext>? Client { get; set; }

    /// <summary>
    /// Goes before the event's name to make its subject. It is empty or ends with a dot. The default is the stream's
    /// name and a dot.
    /// </summary>
    public string SubjectPrefix { get; set; }

    /// <summary>
    /// Whether the stream is created and updated. When off, start-up fails with a list of what is missing. The default
    /// is on.
    /// </summary>
    public bool Provision { get; set; } = true;

    /// <summary>
    /// Changes the stream's settings, such as its replicas and limits. It gets those that the stream has, so what it
    /// leaves alone stays. By default a new stream has file storage, one replica and no limits.
    /// </summary>
    public Action<StreamConfig>? ConfigureStream { get; set; }
}

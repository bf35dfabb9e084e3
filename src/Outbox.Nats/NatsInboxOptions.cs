using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;

namespace Outbox;

/// <summary>Settings of an inbox on NATS JetStream.</summary>
public sealed class NatsInboxOptions : InboxOptions
{
    internal NatsInboxOptions() { }

    /// <summary>
    /// Finds the client, which the outbox never disposes. The default is the registered <c>INatsJSContext</c>,
    /// <c>INatsConnection</c> or <c>INatsClient</c>.
    /// </summary>
    public Func<IServiceProvider, INatsJSContext>? Client { get; set; }

    /// <summary>The subjects to read, such as <c>shop.order.&gt;</c>. By default it is the whole stream.</summary>
    public string? FilterSubject { get; set; }

    /// <summary>
    /// Where the inbox starts in the stream when it first runs. A time in the future means now.
    /// After that it keeps its place, even if its consumer is deleted.
    /// The default is <see cref="StartFrom.Beginning"/>.
    /// </summary>
    public StartFrom StartFrom { get; set; } = StartFrom.Beginning;

    /// <summary>
    /// How long the server waits for an acknowledgement before it delivers again, from 100 milliseconds to 1 day. The
    /// default is 30 seconds.
    /// </summary>
    public TimeSpan AckWait { get; set; } = TimeSpan.FromSeconds(30);

    /// <summary>
    /// The most unacknowledged messages in all processes together. At least <see cref="InboxOptions.BatchSize"/>. The
    /// default is 10,000.
    /// </summary>
    public int MaxPending { get; set; } = 10_000;

    /// <summary>
    /// Whether the consumer is created and updated. When off, start-up fails with a list of what is missing. The
    /// default is on.
    /// </summary>
    public bool Provision { get; set; } = true;

    /// <summary>
    /// Makes the inbox create and update the stream too, with these changes to its settings.
    /// By default the stream belongs to its producer, and the inbox waits until it exists.
    /// </summary>
    public Action<StreamConfig>? ConfigureStream { get; set; }
}

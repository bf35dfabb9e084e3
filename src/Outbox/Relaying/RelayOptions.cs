namespace Outbox;

/// <summary>Settings that every relay has, whichever broker it sends to.</summary>
public abstract class RelayOptions
{
    private protected RelayOptions(HandlerOptions handler) => Handler = handler;

    /// <summary>
    /// The relay's options as a handler, such as <see cref="HandlerOptions.Ordered"/>. Four defaults differ from a
    /// handler's: batches of 256, no wait for a batch to fill, 4 batches at once, and a circuit breaker that opens for
    /// 1 second at the first sign of an outage.
    /// </summary>
    public HandlerOptions Handler { get; }

    /// <summary>
    /// The CloudEvents <c>source</c>, a URI reference. Inboxes drop repeats by source and id, so change it only while
    /// nothing waits to be relayed. The default is a slash and the context's class name, such as <c>/ShopDb</c>.
    /// </summary>
    public string? Source { get; set; }

    /// <summary>
    /// Whether events that an inbox received are relayed too, under their original source and id. The default is off.
    /// </summary>
    public bool ForwardReceived { get; set; }

    /// <summary>
    /// How long the broker has to confirm a batch before that counts as an outage, from 100 milliseconds to 1 hour. The
    /// default is 15 seconds. A shorter timeout of the client's own applies too: those of NATS and Redis are 5 seconds
    /// by default.
    /// </summary>
    public TimeSpan ConfirmTimeout { get; set; } = TimeSpan.FromSeconds(15);
}

namespace Outbox.Relaying;

/// <summary>One broker's side of an inbox.</summary>
internal interface IInboxTransport
{
    Binding Binding { get; }

    /// <summary>What is wrong with the broker's own options. A null is a check that passed.</summary>
    IEnumerable<string?> Check();

    /// <summary>
    /// Connects, and creates or checks what the broker must have. An <see cref="OutboxException"/> means that waiting
    /// will not help.
    /// </summary>
    Task<IReceiver> OpenAsync(InboxContext inbox, CancellationToken cancellationToken);
}

/// <summary>Reads one batch at a time. It is replaced after any exception.</summary>
internal interface IReceiver : IAsyncDisposable
{
    /// <summary>What is wrong although it can go on reading. It shows in health and in the log.</summary>
    Exception? Problem => null;

    /// <summary>
    /// Waits for messages, and may give up with none. They can be repeats, but none comes before
    /// an earlier one of its key that is not stored yet, whichever process that went to.
    /// A batch has about <paramref name="maxBytes"/> at most, or else one message.
    /// </summary>
    Task<IReadOnlyList<IncomingMessage>> ReceiveAsync(int maxBytes, CancellationToken cancellationToken);

    /// <summary>Tells the broker that the latest batch is committed.</summary>
    Task AcknowledgeAsync(CancellationToken cancellationToken);
}

/// <summary>A message as the broker gave it. Nothing in it can be trusted.</summary>
/// <param name="Address">Its subject, topic, routing key or stream.</param>
/// <param name="Position">
/// Tells it from every other message at that address, and is the same when it is delivered again.
/// </param>
/// <param name="Headers">Its headers, as text.</param>
/// <param name="Body">Its bytes.</param>
internal sealed record IncomingMessage(
    string Address,
    string Position,
    IReadOnlyList<KeyValuePair<string, string>> Headers,
    byte[] Body
)
{
    /// <summary>The broker's own partition key.</summary>
    public string? Key { get; init; }

    /// <summary>Why the transport could not read all of it.</summary>
    public string? Defect { get; init; }

    /// <summary>Whether it has no body at all, which says that its key was deleted.</summary>
    public bool IsTombstone { get; init; }

    public long Size => WireText.SizeOf(Headers, Body);

    public string? Header(string name) =>
        Headers.FirstOrDefault(header => header.Key.Equals(name, StringComparison.OrdinalIgnoreCase)).Value;
}

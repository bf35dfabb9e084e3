using System.Buffers;
using System.Globalization;
using NATS.Client.Core;

namespace Outbox.Nats;

/// <summary>
/// One subscription for the replies to all of a sender's messages, told apart by a number at the end of the subject.
/// The client's own publish would cost each message a timer and a chain of tasks.
/// </summary>
internal sealed class Replies : NatsSubBase
{
    private readonly string _prefix;

    private Replies(INatsConnection connection, string prefix)
        : base(connection, connection.SubscriptionManager, $"{prefix}*", queueGroup: null, opts: null) =>
        _prefix = prefix;

    /// <summary>Gets each reply's number and body on the client's reading loop, so it must not throw or wait.</summary>
    public Action<long, ReadOnlySequence<byte>>? Received { get; set; }

    public static async Task<Replies> SubscribeAsync(INatsConnection connection, CancellationToken cancellationToken)
    {
        var replies = new Replies(connection, $"{JetStream.NewInbox(connection)}.");
        await connection.AddSubAsync(replies, cancellationToken).AsTask().WaitAsync(cancellationToken);
        return replies;
    }

    public string SubjectOf(long number) => string.Create(CultureInfo.InvariantCulture, $"{_prefix}{number}");

    protected override ValueTask ReceiveInternalAsync(
        string subject,
        string? replyTo,
        ReadOnlySequence<byte>? headersBuffer,
        ReadOnlySequence<byte> payloadBuffer
    )
    {
        if (long.TryParse(subject.AsSpan(subject.LastIndexOf('.') + 1), CultureInfo.InvariantCulture, out var number))
        {
            Received?.Invoke(number, payloadBuffer);
        }

        return ValueTask.CompletedTask;
    }

    protected override void TryComplete()
    {
        // A batch that still waits runs out of time.
    }
}

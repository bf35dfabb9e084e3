using NATS.Client.Core;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Execution;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>Publishes a message and waits for the stream's acknowledgement. One that the stream already has counts as confirmed.</summary>
internal sealed class NatsSender(INatsJSContext context, StreamConfig stream, string prefix) : ISender
{
    private const int MessageTooLarge = 10054;
    private const int HeadersTooLarge = 10097;

    private readonly bool _takesAll = stream.Subjects!.Any(filter => Subjects.Covers(filter, $"{prefix}>"));

    public async Task SendAsync(OutgoingMessage message, CancellationToken cancellationToken)
    {
        // The server would not answer, which looks like an outage and would hold up every other event.
        var subject = prefix + message.Name;
        if (!_takesAll && !stream.Subjects!.Any(filter => Subjects.Covers(filter, subject)))
        {
            throw new RefusedException($"The stream '{stream.Name}' does not take the subject {subject}.");
        }

        var headers = new NatsHeaders(message.Headers.Count + 1) { ["Nats-Msg-Id"] = message.Id };
        foreach (var (name, value) in message.Headers)
        {
            headers[name] = value;
        }

        PubAckResponse answer;
        try
        {
            answer = await context.PublishAsync(subject, message.Body, NatsRawSerializer<byte[]>.Default, headers: headers, cancellationToken: cancellationToken);
        }
        catch (NatsPayloadTooLargeException error)
        {
            throw new PermanentException($"The message is over the NATS server's max_payload. {error.Message}", error);
        }

        if (answer.Error is { } refusal)
        {
            var text = $"The stream '{stream.Name}' refused the message: {refusal.Description}.";
            throw refusal switch
            {
                { ErrCode: MessageTooLarge or HeadersTooLarge } or { Description: "message to large" or "message too large" } => new PermanentException(text),
                { Description: "maximum messages per subject exceeded" } => new RefusedException(text),
                { Description: "maximum bytes exceeded" } when message.Body.Length >= stream.MaxBytes && stream.MaxBytes > 0 => new PermanentException(text),
                _ => new NatsJSApiException(refusal),
            };
        }

        // A plain subscriber on the subject can answer too.
        if (answer.Stream != stream.Name)
        {
            throw new NatsJSException($"The subject {subject} was answered by '{answer.Stream}', not by the stream '{stream.Name}'.");
        }
    }

    public ValueTask DisposeAsync() => ValueTask.CompletedTask;
}

using System.Buffers;
using System.Text;
using System.Text.Json;
using NATS.Client.Core;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;
using Outbox.Handlers;
using Outbox.Relaying;

namespace Outbox.Nats;

/// <summary>
/// Publishes a batch and waits for the stream to acknowledge each message. One that the stream already has counts as
/// confirmed.
/// </summary>
internal sealed class NatsSender : ISender
{
    private const string IdHeader = "Nats-Msg-Id";
    private const int MessageTooLarge = 10054;
    private const int HeadersTooLarge = 10097;

    private readonly INatsJSContext _context;
    private readonly Replies _replies;
    private readonly string _prefix;
    private readonly bool _takesAll;
    private StreamConfig _stream;
    private volatile SentBatch _sentBatch = new([], 0);

    public NatsSender(INatsJSContext context, Replies replies, StreamConfig stream, string prefix)
    {
        _context = context;
        _replies = replies;
        _stream = stream;
        _prefix = prefix;
        _takesAll = Takes($"{prefix}>");
        replies.Received = OnReply;
        context.Connection.ServerError += OnServerErrorAsync;
    }

    public async Task<Exception?[]> SendAsync(OutgoingMessage[] batch, CancellationToken cancellationToken)
    {
        var sentBatch = _sentBatch = new SentBatch(batch, _sentBatch.FirstNumber);
        try
        {
            // While the client reconnects, it holds a publish whatever the token says.
            await PublishAsync(sentBatch, cancellationToken).WaitAsync(cancellationToken);
            await sentBatch.Outcomes.WaitAsync(_context.Opts.RequestTimeout, cancellationToken);
        }
        catch (Exception error)
        {
            sentBatch.Fail(_ => true, error is TimeoutException ? new NatsJSPublishNoResponseException() : error);
        }

        // An idle sender must not keep the payloads alive.
        _sentBatch = new SentBatch([], sentBatch.FirstNumber + batch.Length);
        return await sentBatch.Outcomes;
    }

    public ValueTask DisposeAsync()
    {
        _context.Connection.ServerError -= OnServerErrorAsync;
        return _replies.DisposeAsync();
    }

    private bool Takes(string subject) => _stream.Subjects!.Any(filter => Subjects.Covers(filter, subject));

    private async Task PublishAsync(SentBatch sentBatch, CancellationToken cancellationToken)
    {
        var headers = new NatsHeaders();
        for (var index = 0; index < sentBatch.Batch.Length; index++)
        {
            cancellationToken.ThrowIfCancellationRequested();
            var message = sentBatch.Batch[index];
            var subject = _prefix + message.Name;
            if (!_takesAll && !Takes(subject))
            {
                // The server would not answer, which looks like an outage and would hold up every other event.
                sentBatch.Settle(
                    index,
                    new RefusedException($"The stream '{_stream.Name}' does not take the subject {subject}.")
                );
                continue;
            }

            if (await CheckSizeAsync(subject, message, cancellationToken) is { } tooLarge)
            {
                sentBatch.Settle(index, tooLarge);
                continue;
            }

            headers.Clear();
            headers[IdHeader] = message.Id;
            foreach (var (name, value) in message.Headers)
            {
                headers[name] = value;
            }

            try
            {
                await _context.Connection.PublishAsync(
                    subject,
                    message.Body,
                    headers,
                    _replies.SubjectOf(sentBatch.FirstNumber + index),
                    NatsRawSerializer<byte[]>.Default,
                    cancellationToken: cancellationToken
                );
            }
            catch (NatsPayloadTooLargeException error)
            {
                sentBatch.Settle(
                    index,
                    new PermanentException($"The message is over the NATS server's max_payload. {error.Message}", error)
                );
            }
        }
    }

    /// <summary>
    /// A message that is larger than the whole stream may be is never sent. A stream that discards new messages would
    /// refuse it as if it were only full. Any other would confirm it, and then discard it with all that it holds.
    /// </summary>
    private async ValueTask<PermanentException?> CheckSizeAsync(
        string subject,
        OutgoingMessage message,
        CancellationToken cancellationToken
    )
    {
        if (_stream.MaxBytes <= 0 || StoredSize(subject, message) < _stream.MaxBytes)
        {
            return null;
        }

        // The limit may have been raised since.
        _stream = (await _context.GetStreamAsync(_stream.Name!, cancellationToken: cancellationToken)).Info.Config;
        var size = StoredSize(subject, message);
        return _stream.MaxBytes <= 0 || size < _stream.MaxBytes
            ? null
            : new PermanentException(
                $"With its subject and headers the message takes {size} bytes, "
                    + $"and the MaxBytes of the stream '{_stream.Name}' is {_stream.MaxBytes}."
            );
    }

    /// <summary>As the server counts it. Header values are percent-encoded, so each character is a byte.</summary>
    private long StoredSize(string subject, OutgoingMessage message)
    {
        var record = _stream.Storage == StreamConfigStorage.Memory ? 16 : 34;
        var punctuation = "NATS/1.0\r\n\r\n".Length + ((message.Headers.Count + 1) * ": \r\n".Length);
        var content = IdHeader.Length + message.Id.Length + WireText.SizeOf(message.Headers, message.Body);
        return record + Encoding.UTF8.GetByteCount(subject) + punctuation + content;
    }

    private void OnReply(long number, ReadOnlySequence<byte> body)
    {
        var sentBatch = _sentBatch;
        var index = number - sentBatch.FirstNumber;
        if (index >= 0 && index < sentBatch.Batch.Length)
        {
            sentBatch.Settle((int)index, ReadOutcome(sentBatch.Batch[index], body));
        }
    }

    /// <summary>
    /// The server never replies to a publish that permissions forbid. It only tells the connection, and names the
    /// subject in quotes.
    /// </summary>
    private ValueTask OnServerErrorAsync(object? sender, NatsServerErrorEventArgs report)
    {
        if (
            report.Kind == NatsServerErrorKind.PermissionsViolation
            && report.Error.Split(" for Publish to \"", 2) is [_, [.. var quoted, '"']]
        )
        {
            var subject = quoted
                .Replace("\\\"", "\"", StringComparison.Ordinal)
                .Replace(@"\\", @"\", StringComparison.Ordinal);
            var name = subject.StartsWith(_prefix, StringComparison.Ordinal) ? subject[_prefix.Length..] : null;
            _sentBatch.Fail(
                message => message.Name == name,
                new RefusedException($"The NATS user may not publish to {subject}.")
            );
        }

        return ValueTask.CompletedTask;
    }

    private Exception? ReadOutcome(OutgoingMessage message, ReadOnlySequence<byte> body)
    {
        PubAckResponse? answer;
        try
        {
            answer = body.IsEmpty ? null : NatsJSJsonSerializer<PubAckResponse>.Default.Deserialize(body);
        }
        catch (JsonException error)
        {
            return new NatsJSException($"The subject {_prefix}{message.Name} was not answered by a stream.", error);
        }

        // An empty reply says that nothing listens. Some servers call a message a duplicate, with no sequence, while
        // the first copy is only proposed and may yet be dropped.
        if (answer is null or { Duplicate: true, Seq: 0, Error: null })
        {
            return new NatsJSPublishNoResponseException();
        }

        if (answer.Error is { } refusal)
        {
            return ErrorFor(refusal);
        }

        // A plain subscriber on the subject can answer too.
        if (answer.Stream != _stream.Name)
        {
            return new NatsJSException(
                $"The subject {_prefix}{message.Name} was answered by '{answer.Stream}', "
                    + $"not by the stream '{_stream.Name}'."
            );
        }

        return null;
    }

    private Exception ErrorFor(ApiError refusal)
    {
        var text = $"The stream '{_stream.Name}' refused the message: {refusal.Description}.";
        return refusal switch
        {
            { ErrCode: MessageTooLarge or HeadersTooLarge }
            or { Description: "message to large" or "message too large" } => new PermanentException(text),
            { Description: "maximum messages per subject exceeded" } => new RefusedException(text),
            _ => new NatsJSApiException(refusal),
        };
    }
}

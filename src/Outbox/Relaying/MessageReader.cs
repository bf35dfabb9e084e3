using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json;
using System.Text.Unicode;
using CloudNative.CloudEvents;
using CloudNative.CloudEvents.Core;
using CloudNative.CloudEvents.SystemTextJson;
using Outbox.Raising;

namespace Outbox.Relaying;

/// <summary>Reads a CloudEvent in binary or structured mode. It throws for whatever claims to be one and is not.</summary>
internal static class MessageReader
{
    private static readonly JsonEventFormatter Formatter = new(null, new JsonDocumentOptions { MaxDepth = Limits.Depth + 1 });

    /// <summary>Returns null for a message that is no CloudEvent.</summary>
    public static CloudEvent? Read(IncomingMessage message, Binding binding)
    {
        if (MimeUtilities.IsCloudEventsBatchContentType(message.Header(Binding.ContentType)))
        {
            throw new FormatException("It is a batch of CloudEvents. Send one event in each message.");
        }

        // The first NATS binding has only structured mode, and no header to announce it.
        var isStructured = MimeUtilities.IsCloudEventsContentType(message.Header(Binding.ContentType));
        return !isStructured && message.Headers.Any(header => Binding.AttributeOf(header.Key) == Attributes.SpecVersion) ? ReadBinary(message, binding)
            : isStructured || HasSpecVersion(Json(message.Body)) ? Formatter.DecodeStructuredModeMessage(Json(message.Body, Limits.Depth + 1), null, null)
            : null;
    }

    /// <summary>The event's data as storable JSON. An event without data gets an empty object.</summary>
    public static byte[] Payload(CloudEvent cloudEvent) => cloudEvent.Data switch
    {
        null or byte[] { Length: 0 } or JsonElement { ValueKind: JsonValueKind.Null } => "{}"u8.ToArray(),
        JsonElement json => JsonMarshal.GetRawUtf8Value(json).ToArray(),
        byte[] bytes => Json(bytes),
        _ => throw new FormatException($"Its data is {cloudEvent.DataContentType}, and only JSON can be an event's payload."),
    };

    /// <summary>Checks that the bytes are one JSON value in UTF-8, and drops a byte order mark.</summary>
    public static byte[] Json(byte[] bytes, int depth = Limits.Depth)
    {
        var json = bytes.AsSpan().StartsWith(Encoding.UTF8.Preamble) ? bytes[Encoding.UTF8.Preamble.Length..] : bytes;
        if (!Utf8.IsValid(json))
        {
            throw new FormatException("It is not UTF-8 text.");
        }

        var reader = new Utf8JsonReader(json, new JsonReaderOptions { MaxDepth = depth });
        while (reader.Read())
        {
            // Reading is the check.
        }

        return json;
    }

    private static CloudEvent ReadBinary(IncomingMessage message, Binding binding)
    {
        var cloudEvent = new CloudEvent { Data = message.Body };
        foreach (var (name, value) in message.Headers)
        {
            var attribute = Binding.AttributeOf(name);
            if (attribute == Attributes.SpecVersion)
            {
                _ = CloudEventsSpecVersion.FromVersionId(binding.Read(value)) ?? throw new FormatException($"Its CloudEvents version is '{value}', and only 1.0 is known.");
            }
            else if (attribute is not (null or Attributes.DataContentType) && value.Length > 0)
            {
                cloudEvent.SetAttributeFromString(attribute, binding.Read(value));
            }
        }

        return cloudEvent.Validate();
    }

    private static bool HasSpecVersion(byte[] json)
    {
        var reader = new Utf8JsonReader(json);
        reader.Read();
        while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName)
        {
            if (reader.ValueSpan.SequenceEqual("specversion"u8))
            {
                return true;
            }

            reader.Skip();
        }

        return false;
    }
}

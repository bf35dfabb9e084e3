using System.Text.Json;
using CloudNative.CloudEvents;
using Outbox.Raising;

namespace Outbox.Relaying;

/// <summary>Makes a stored event into a CloudEvent in binary mode, so that the payload travels byte for byte.</summary>
internal sealed class MessageWriter(Binding binding, Uri source)
{
    public OutgoingMessage Write(HandlerContext context)
    {
        var cloudEvent = Describe(context);
        List<KeyValuePair<string, string>> headers =
        [
            binding.Write(Attributes.SpecVersion, cloudEvent.SpecVersion.VersionId),
            .. cloudEvent.GetPopulatedAttributes().Select(attribute => binding.Write(attribute.Key.Name, attribute.Key.Format(attribute.Value))),
        ];

        // Tracing libraries look for the bare names.
        foreach (var name in (ReadOnlySpan<string>)[EventHeaders.TraceParent, EventHeaders.TraceState])
        {
            if (cloudEvent[name] is string value && System.Text.Ascii.IsValid(value))
            {
                headers.Add(new(name, value));
            }
        }

        return new OutgoingMessage(context.EventId.ToString(), context.EventName, context.Key, headers, context.Request.Event.Data);
    }

    /// <summary>CloudEvents forbids control characters.</summary>
    private static string? Escape(string? text) => string.IsNullOrEmpty(text) ? null : Attributes.IsValue(text) ? text : Uri.EscapeDataString(text);

    private CloudEvent Describe(HandlerContext context)
    {
        var cloudEvent = new CloudEvent
        {
            Id = context.EventId.ToString(),
            Source = source,
            Type = context.EventName,
            Time = context.RaisedAt,
            DataContentType = "application/json",
            [Attributes.Key] = Escape(context.Key),
            [Attributes.CorrelationId] = Escape(context.CorrelationId),
            [Attributes.EntityName] = Escape(context.EntityName),
            [Attributes.EntityId] = Escape(context.EntityId),
        };

        var isReceived = context.Headers.ContainsKey(ReceivedHeaders.Inbox);
        Dictionary<string, string>? others = null;
        foreach (var (name, value) in context.Headers.Where(header => header.Key != ReceivedHeaders.Inbox))
        {
            if (isReceived && name.StartsWith(ReceivedHeaders.Prefix, StringComparison.Ordinal) && ReceivedHeaders.Kept.Contains(name[ReceivedHeaders.Prefix.Length..]))
            {
                // A forwarded event keeps its identity, so a ring of services drops it on its second lap.
                cloudEvent.SetAttributeFromString(name[ReceivedHeaders.Prefix.Length..], value);
            }
            else if (Attributes.IsHeader(name) && Attributes.IsValue(value))
            {
                cloudEvent[name] = value;
            }
            else
            {
                (others ??= [])[name] = value;
            }
        }

        cloudEvent[Attributes.OtherHeaders] = others is null ? null : JsonSerializer.Serialize(others);
        return cloudEvent;
    }
}

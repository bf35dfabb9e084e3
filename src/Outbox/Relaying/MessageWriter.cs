using System.Text.Json;
using CloudNative.CloudEvents;
using Outbox.Raising;

namespace Outbox.Relaying;

/// <summary>Makes a stored event into a CloudEvent in binary mode, so that the payload travels byte for byte.</summary>
internal sealed class MessageWriter(Binding binding, Uri source)
{
    /// <summary>Written once, since the SDK would parse the media type again for every event.</summary>
    private readonly KeyValuePair<string, string>[] _constant =
        [binding.Write(Attributes.SpecVersion, CloudEventsSpecVersion.V1_0.VersionId), binding.Write(Attributes.DataContentType, "application/json")];

    public OutgoingMessage Write(HandlerContext context)
    {
        var id = context.EventId.ToString();
        var cloudEvent = Describe(id, context);
        List<KeyValuePair<string, string>> headers =
        [
            .. _constant,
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

        return new OutgoingMessage(id, context.EventName, context.Key, headers, context.Request.Event.Data);
    }

    /// <summary>CloudEvents forbids control characters.</summary>
    private static string? Escape(string? text) => string.IsNullOrEmpty(text) ? null : Attributes.IsValue(text) ? text : Uri.EscapeDataString(text);

    private CloudEvent Describe(string id, HandlerContext context)
    {
        var cloudEvent = new CloudEvent(CloudEventsSpecVersion.V1_0)
        {
            Id = id,
            Source = source,
            Type = context.EventName,
            Time = context.RaisedAt,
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

using System.Text;
using System.Text.Json;

namespace Outbox.Common;

/// <summary>
/// Looks into the event that stands for a message that an inbox could not read. That event has no key, entity or tenant
/// of its own. Its payload has the message's headers, and its body in base64.
/// </summary>
internal sealed class UnreadablePayload
{
    public const string EventName = "outbox.unreadable";

    /// <summary>Those of the message itself.</summary>
    private readonly List<(string Name, string Value)> _attributes = [];

    /// <summary>Those of each structured CloudEvent in its body.</summary>
    private readonly List<List<(string Name, string Value)>> _items = [];

    private UnreadablePayload() { }

    public byte[] Body { get; private set; } = [];

    /// <summary>Reads as much as it can, since anyone may raise an event of this name.</summary>
    public static UnreadablePayload Read(string payload)
    {
        var message = new UnreadablePayload();
        try
        {
            using var document = JsonDocument.Parse(payload);
            var root = document.RootElement;
            if (root.GetProperty("key").GetString() is { } key)
            {
                message._attributes.Add(("partitionkey", key));
            }

            foreach (var header in root.GetProperty("headers").EnumerateArray())
            {
                if (header.EnumerateArray().Select(part => part.GetString()).ToList() is [{ } name, { } value])
                {
                    message._attributes.Add((name, value));
                }
            }

            message.Body = root.GetProperty("body").GetBytesFromBase64();
            message.ReadStructuredAttributes();
        }
        catch (Exception error)
            when (error is JsonException or InvalidOperationException or KeyNotFoundException or FormatException)
        {
            // What came before the fault still counts.
        }

        return message;
    }

    /// <summary>
    /// Whether one of its CloudEvents has all of these attributes, under any protocol's prefix, percent-encoded or not.
    /// </summary>
    public bool Has((string Attribute, string? Value)[] wanted) =>
        _items
            .DefaultIfEmpty([])
            .Any(item => wanted.All(one => item.Concat(_attributes).Any(found => Matches(found, one))));

    private static bool Matches((string Name, string Value) found, (string Attribute, string? Value) wanted) =>
        found
            .Name[(found.Name.AsSpan().LastIndexOfAny("-_:") + 1)..]
            .Equals(wanted.Attribute, StringComparison.OrdinalIgnoreCase)
        && (found.Value == wanted.Value || Uri.UnescapeDataString(found.Value) == wanted.Value);

    /// <summary>A structured CloudEvent has them in its body, and a batch has them in each of its items.</summary>
    private void ReadStructuredAttributes()
    {
        var json = Body.AsSpan().StartsWith(Encoding.UTF8.Preamble) ? Body.AsSpan(3) : Body;
        var reader = new Utf8JsonReader(json, new JsonReaderOptions { MaxDepth = int.MaxValue });
        var depth = json.TrimStart(" \t\r\n"u8) is [(byte)'[', ..] ? 2 : 1;
        string? name = null;
        while (reader.Read())
        {
            if (reader.CurrentDepth == depth - 1 && reader.TokenType == JsonTokenType.StartObject)
            {
                _items.Add([]);
            }
            else if (name is not null && reader.TokenType is JsonTokenType.String or JsonTokenType.Number)
            {
                var isText = reader.TokenType == JsonTokenType.String;
                _items[^1].Add((name, isText ? reader.GetString()! : Encoding.UTF8.GetString(reader.ValueSpan)));
            }

            var isAttribute = reader.CurrentDepth == depth && reader.TokenType == JsonTokenType.PropertyName;
            name = isAttribute ? reader.GetString() : null;
        }
    }
}

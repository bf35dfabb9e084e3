using System.Runtime.InteropServices;
using System.Text.Json;
using Outbox.Common;

namespace Outbox.Relaying;

/// <summary>Reads a CloudEvent that is one JSON object, with its attributes and its data as members.</summary>
internal static class StructuredMode
{
    private const string Data = "data";
    private const string DataInBase64 = "data_base64";

    public static bool HasSpecVersion(byte[] json)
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

    public static ReceivedCloudEvent Read(byte[] body)
    {
        var options = new JsonDocumentOptions { MaxDepth = InputLimits.Depth + 1 };
        using var document = JsonDocument.Parse(MessageReader.Json(body, options.MaxDepth), options);
        if (document.RootElement.ValueKind != JsonValueKind.Object)
        {
            throw new FormatException("Its content type announces a CloudEvent, and it is not a JSON object.");
        }

        var members = new Dictionary<string, JsonElement>();
        foreach (var member in document.RootElement.EnumerateObject())
        {
            // A name in the proper, lower case wins over another spelling of it.
            var name = member.Name.ToLowerInvariant();
            var wins = member.NameEquals(name) || !members.ContainsKey(name);
            if (wins && member.Value.ValueKind != JsonValueKind.Null)
            {
                members[name] = member.Value;
            }
        }

        var attributes = members
            .Where(member => member.Key is not (Data or DataInBase64))
            .ToDictionary(member => member.Key, member => Text(member.Value));
        var contentType = attributes.GetValueOrDefault(Attributes.DataContentType);
        return new ReceivedCloudEvent(attributes, Payload(members, contentType));
    }

    private static string Text(JsonElement value) =>
        value.ValueKind == JsonValueKind.String ? value.GetString()! : value.GetRawText();

    private static byte[] Payload(Dictionary<string, JsonElement> members, string? contentType)
    {
        var hasBase64 = members.TryGetValue(DataInBase64, out var base64);
        if (!members.TryGetValue(Data, out var data))
        {
            return MessageReader.Payload(hasBase64 ? base64.GetBytesFromBase64() : []);
        }

        if (hasBase64)
        {
            throw new FormatException($"It has both {Data} and {DataInBase64}.");
        }

        // Under another content type, a string is a document of that type. Any other value can only be JSON.
        return data.ValueKind != JsonValueKind.String || IsJson(contentType)
            ? JsonMarshal.GetRawUtf8Value(data).ToArray()
            : throw new FormatException($"Its data is {contentType}, and only JSON can be an event's payload.");
    }

    private static bool IsJson(string? contentType)
    {
        var mediaType = (contentType ?? "").Split(';')[0].Trim();
        return mediaType is ""
            || mediaType.EndsWith("/json", StringComparison.OrdinalIgnoreCase)
            || mediaType.EndsWith("+json", StringComparison.OrdinalIgnoreCase);
    }
}

using System.Buffers;
using System.Runtime.InteropServices;
using System.Text.Json;
using Outbox.Common;
using Outbox.Configuration;
using Outbox.Payloads;

namespace Outbox.Sagas;

/// <summary>Writes and reads a saga's state as a payload. What cannot be done makes the request dead.</summary>
internal sealed class StateSerializer(Settings settings)
{
    private static readonly JsonDocumentOptions AnyDepth = new() { MaxDepth = int.MaxValue };

    public object Read(byte[] stored, Type type, string saga)
    {
        try
        {
            return settings.Serializer.Deserialize(stored, type);
        }
        catch (Exception error) when (error is not (CodecException or OutOfMemoryException))
        {
            throw new PermanentException(
                $"The state of {saga} does not fit {Names.Of(type)}, and is kept as it is: {error.Message}",
                error
            );
        }
    }

    public byte[] Write(object? state, Type type, byte[]? stored, string saga)
    {
        if (state?.GetType() != type)
        {
            throw new PermanentException(
                $"The state of {saga} is {(state is null ? "null" : $"a {Names.Of(state.GetType())}")}, "
                    + $"and must be a {Names.Of(type)} itself."
            );
        }

        try
        {
            var written = Serialize(state, type);
            return stored is null ? written : KeepUnknownProperties(stored, written, type);
        }
        catch (ArgumentException error)
        {
            throw new PermanentException($"The state of {saga} cannot be stored. {error.Message}", error);
        }
    }

    private static HashSet<string> PropertyNames(JsonDocument document) =>
        new(PropertiesOf(document).Select(property => property.Name), StringComparer.OrdinalIgnoreCase);

    private static List<JsonProperty> PropertiesOf(JsonDocument document) =>
        document.RootElement.ValueKind == JsonValueKind.Object ? [.. document.RootElement.EnumerateObject()] : [];

    private byte[] Serialize(object state, Type type) =>
        settings.Serializer.Serialize(state, type, Names.Of(type), settings.Options.MaxPayloadBytes);

    /// <summary>
    /// In a rolling deploy, a step of the older version would otherwise drop what the newer one has stored. A property
    /// is unknown if the class cannot read it, and writing the stored state again loses it. Others stay away, because
    /// this step has emptied them.
    /// </summary>
    private byte[] KeepUnknownProperties(byte[] stored, byte[] written, Type type)
    {
        using var before = JsonDocument.Parse(stored, AnyDepth);
        using var after = JsonDocument.Parse(written, AnyDepth);
        var known = PropertyNames(after);
        if (after.RootElement.ValueKind != JsonValueKind.Object || PropertiesOf(before).All(IsKnown))
        {
            return written;
        }

        using var rewritten = JsonDocument.Parse(
            Serialize(settings.Serializer.Deserialize(stored, type), type),
            AnyDepth
        );
        known.UnionWith(PropertyNames(rewritten));
        known.UnionWith(settings.Serializer.PropertyNamesOf(type));

        var merged = new ArrayBufferWriter<byte>();
        using (var writer = new Utf8JsonWriter(merged))
        {
            writer.WriteStartObject();
            foreach (var property in PropertiesOf(after).Concat(PropertiesOf(before).Where(old => !IsKnown(old))))
            {
                writer.WritePropertyName(property.Name);
                writer.WriteRawValue(JsonMarshal.GetRawUtf8Value(property.Value), skipInputValidation: true);
            }

            writer.WriteEndObject();
        }

        return merged.WrittenSpan.ToArray();

        bool IsKnown(JsonProperty property) => known.Contains(property.Name);
    }
}

using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Lets a converter hand a value back to System.Text.Json, and still have errors name the whole path.
/// </summary>
internal static class NestedJson
{
    public static void Write(Utf8JsonWriter writer, object? value, JsonTypeInfo contract) =>
        JsonSerializer.Serialize(writer, value, contract);

    public static object? Read(ref Utf8JsonReader reader, JsonTypeInfo contract, string step = "")
    {
        try
        {
            return JsonSerializer.Deserialize(ref reader, contract);
        }
        catch (JsonException error)
        {
            throw UnreadableException.Within(error, step);
        }
    }

    /// <summary>Looks ahead for a property of the object that the reader is at.</summary>
    public static bool TryFind(Utf8JsonReader reader, string name, out Utf8JsonReader value)
    {
        var isObject = reader.TokenType == JsonTokenType.StartObject;
        while (isObject && reader.Read() && reader.TokenType == JsonTokenType.PropertyName)
        {
            var isMatch = reader.ValueTextEquals(name);
            reader.Read();
            if (isMatch)
            {
                value = reader;
                return true;
            }

            reader.Skip();
        }

        value = default;
        return false;
    }
}

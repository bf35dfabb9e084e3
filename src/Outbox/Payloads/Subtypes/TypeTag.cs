using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Writes and reads a value with its type's name: as a first property <c>$type</c>, or, if the value is not a JSON
/// object, as <c>{"$type": ..., "$value": ...}</c>.
/// </summary>
internal static class TypeTag
{
    private const string TypeName = "$type";
    private const string ValueName = "$value";

    public static void AddTo(JsonTypeInfo contract, string name)
    {
        var tag = contract.CreateJsonPropertyInfo(typeof(string), TypeName);
        tag.Get = _ => name;
        tag.Order = int.MinValue;
        tag.CustomConverter = JsonMetadataServices.StringConverter;
        contract.Properties.Insert(0, tag);
    }

    public static string? Find(Utf8JsonReader reader) =>
        NestedJson.TryFind(reader, TypeName, out var tag) && tag.TokenType == JsonTokenType.String
            ? tag.GetString()
            : null;

    public static void Write(Utf8JsonWriter writer, object value, Type type, string name, Contracts contracts)
    {
        if (FitsInside(contracts.Exact(type)))
        {
            NestedJson.Write(writer, value, contracts.Tagged(type, name));
            return;
        }

        writer.WriteStartObject();
        writer.WriteString(TypeName, name);
        writer.WritePropertyName(ValueName);
        NestedJson.Write(writer, value, contracts.Root(type));
        writer.WriteEndObject();
    }

    public static object? Read(ref Utf8JsonReader reader, Type type, string name, Contracts contracts)
    {
        if (!NestedJson.TryFind(reader, ValueName, out var value))
        {
            var fitsInside = FitsInside(contracts.Exact(type));
            return NestedJson.Read(ref reader, fitsInside ? contracts.Tagged(type, name) : contracts.Root(type));
        }

        reader.Skip();
        return NestedJson.Read(ref value, contracts.Root(type));
    }

    private static bool FitsInside(JsonTypeInfo contract) =>
        contract is { Kind: JsonTypeInfoKind.Object, PolymorphismOptions: null, Options.ReferenceHandler: null }
        && !contract.Properties.Any(property => property.Name == TypeName);
}

using System.Text.Json;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>
/// For a member declared as <c>object</c>: names the value's type if it is one of the application's. Anything else is
/// written and read as System.Text.Json does, and so arrives as a <see cref="JsonElement"/>.
/// </summary>
internal sealed class ObjectConverter(Contracts contracts, SubtypeSet subtypes) : JsonConverter<object>
{
    public override void Write(Utf8JsonWriter writer, object? value, JsonSerializerOptions options)
    {
        if (value is null)
        {
            writer.WriteNullValue();
            return;
        }

        var type = LazyLoading.WithoutProxy(value.GetType());
        PayloadScope.Current.Note(this, type);
        if (!TypeKinds.IsFramework(type) && !contracts.IsListedAsDerived(type) && subtypes.NameOf(type) is { } name)
        {
            TypeTag.Write(writer, value, type, name, contracts);
        }
        else
        {
            NestedJson.Write(writer, value, options.GetTypeInfo(type == value.GetType() ? typeof(object) : type));
        }
    }

    public override object? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        TypeTag.Find(reader) is { } name && subtypes.Find(name) is { } type
            ? TypeTag.Read(ref reader, type, name, contracts)
            : NestedJson.Read(ref reader, options.GetTypeInfo(typeof(object)));
}

using System.Text.Json;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>
/// For a member declared as a base class or an interface: names the value's type, unless it is that class.
/// </summary>
internal sealed class SubtypeConverter<T>(Contracts contracts, SubtypeSet subtypes) : JsonConverter<T>
    where T : class
{
    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options)
    {
        var type = LazyLoading.WithoutProxy(value.GetType());
        PayloadScope.Current.Note(this, type);
        if (type != typeof(T) && subtypes.NameOf(type) is { } name)
        {
            TypeTag.Write(writer, value, type, name, contracts);
        }
        else
        {
            NestedJson.Write(writer, value, contracts.Root(typeof(T)));
        }
    }

    public override T? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var name = TypeTag.Find(reader);
        if (name is not null && subtypes.Find(name) is { } type)
        {
            return (T?)TypeTag.Read(ref reader, type, name, contracts);
        }

        // Other serializers put an assembly-qualified name on every object. It is ignored like any unknown property.
        var isForeignName = name?.Contains(", ", StringComparison.Ordinal) == true;
        var declared = contracts.Root(typeof(T));
        var hasOwnTag = declared.Properties.Any(property => property.Name == "$type");
        if (name is not null && !isForeignName && !hasOwnTag)
        {
            throw new UnreadableException(
                $"its $type is not the name of exactly one {TypeKinds.NameOf(typeof(T))} in this application",
                name
            );
        }

        if (typeof(T).IsAbstract && declared.CreateObject is null)
        {
            throw new UnreadableException($"it does not say which kind of {TypeKinds.NameOf(typeof(T))} it is")
            {
                LacksInformation = true,
            };
        }

        return (T?)NestedJson.Read(ref reader, declared);
    }
}

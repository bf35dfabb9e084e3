using System.Collections;
using System.Reflection;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Reads a collection as a plain list or dictionary, and builds the declared type from that. It writes as
/// System.Text.Json does, with two exceptions: a dictionary whose keys are not text becomes a list of pairs,
/// and a collection with properties of its own becomes an object with its items under <c>$items</c>.
/// </summary>
internal sealed class CollectionConverter<TCollection, TItem>(Contracts contracts, bool hasComplexKeys)
    : JsonConverter<TCollection>
    where TCollection : IEnumerable<TItem>
{
    private const string ItemsName = "$items";

    private readonly List<(string Name, FieldInfo Field)> _state = CollectionState.Of(typeof(TCollection));

    public override void Write(Utf8JsonWriter writer, TCollection value, JsonSerializerOptions options)
    {
        if (_state.Count == 0)
        {
            WriteItems(writer, value);
            return;
        }

        writer.WriteStartObject();
        writer.WritePropertyName(ItemsName);
        WriteItems(writer, value);
        foreach (var (name, field) in _state)
        {
            writer.WritePropertyName(options.PropertyNamingPolicy?.ConvertName(name) ?? name);
            NestedJson.Write(writer, field.GetValue(value), options.GetTypeInfo(field.FieldType));
        }

        writer.WriteEndObject();
    }

    public override TCollection Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var whole = reader;
        if (_state.Count == 0 || !NestedJson.TryFind(whole, ItemsName, out var items))
        {
            return (TCollection)ReadItems(ref reader);
        }

        var collection = ReadItems(ref items);
        foreach (var (name, field) in _state)
        {
            if (NestedJson.TryFind(whole, options.PropertyNamingPolicy?.ConvertName(name) ?? name, out var value))
            {
                var contract = options.GetTypeInfo(field.FieldType);
                field.SetValue(collection, NestedJson.Read(ref value, contract, $".{name}"));
            }
        }

        reader.Skip();
        return (TCollection)collection;
    }

    private void WriteItems(Utf8JsonWriter writer, TCollection value)
    {
        if (hasComplexKeys && value.Any())
        {
            NestedJson.Write(writer, value.ToList(), contracts.Exact(typeof(List<TItem>)));
        }
        else
        {
            NestedJson.Write(writer, value, contracts.Exact(typeof(TCollection)));
        }
    }

    private object ReadItems(ref Utf8JsonReader reader)
    {
        var isDictionary = contracts.Exact(typeof(TCollection)).Kind == JsonTypeInfoKind.Dictionary;
        var holdsPairs = reader.TokenType == JsonTokenType.StartArray || NestedJson.TryFind(reader, "$values", out _);
        var plainType =
            isDictionary && !(hasComplexKeys && holdsPairs)
                ? typeof(Dictionary<,>).MakeGenericType(typeof(TItem).GenericTypeArguments)
                : typeof(List<TItem>);
        var items = (IEnumerable)NestedJson.Read(ref reader, contracts.Exact(plainType))!;
        return CollectionBuilder.Build(typeof(TCollection), items);
    }
}

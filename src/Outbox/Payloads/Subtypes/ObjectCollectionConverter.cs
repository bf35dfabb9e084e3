using System.Text.Json;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>Applies an <see cref="ObjectConverter"/> to each item of a list, or each value of a dictionary.</summary>
internal sealed class ObjectCollectionConverter<TCollection>(ObjectConverter values) : JsonConverter<TCollection>
{
    private static readonly bool IsDictionary = TypeKinds.ItemOf(typeof(TCollection)) != typeof(object);

    public override void Write(Utf8JsonWriter writer, TCollection value, JsonSerializerOptions options)
    {
        if (IsDictionary)
        {
            var keys = (JsonConverter<string>)options.GetConverter(typeof(string));
            var pairs = (IEnumerable<KeyValuePair<string, object?>>)value!;
            writer.WriteStartObject();
            foreach (var (key, item) in pairs.Where(pair => !LeadsBack(pair.Value)))
            {
                keys.WriteAsPropertyName(writer, key, options);
                values.Write(writer, item, options);
            }

            writer.WriteEndObject();
            return;
        }

        writer.WriteStartArray();
        foreach (var item in ((IEnumerable<object?>)value!).Where(item => !LeadsBack(item)))
        {
            values.Write(writer, item, options);
        }

        writer.WriteEndArray();
    }

    public override TCollection Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        if (reader.TokenType != (IsDictionary ? JsonTokenType.StartObject : JsonTokenType.StartArray))
        {
            throw new JsonException();
        }

        var (items, pairs) = (new List<object?>(), new Dictionary<string, object?>());
        while (reader.Read() && reader.TokenType is not (JsonTokenType.EndArray or JsonTokenType.EndObject))
        {
            if (IsDictionary)
            {
                var key = reader.GetString()!;
                reader.Read();
                pairs[key] = values.Read(ref reader, typeof(object), options);
            }
            else
            {
                items.Add(values.Read(ref reader, typeof(object), options));
            }
        }

        return IsDictionary && pairs is TCollection dictionary
            ? dictionary
            : (TCollection)CollectionBuilder.Build(typeof(TCollection), IsDictionary ? pairs : items);
    }

    private static bool LeadsBack(object? item) => BackReferences.LeadsBack(item, PayloadScope.Current.Path);
}

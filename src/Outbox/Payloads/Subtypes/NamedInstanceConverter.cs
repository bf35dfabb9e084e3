using System.Buffers;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>
/// Reads the JSON of one of a class's static instances as that very instance, so that <c>status == Status.Paid</c>
/// holds in a handler. It changes nothing in what is written.
/// </summary>
internal sealed class NamedInstanceConverter<T>(Contracts contracts, JsonConverter<T>? inner) : JsonConverter<T>
    where T : class
{
    private List<(JsonElement Json, T Instance)>? _named;

    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options)
    {
        if (inner is null)
        {
            NestedJson.Write(writer, value, contracts.Root(typeof(T)));
        }
        else
        {
            inner.Write(writer, value, options);
        }
    }

    public override T? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var end = reader;
        var json = JsonElement.ParseValue(ref end);
        _named ??= Describe(options);
        if (_named.FindAll(named => JsonElement.DeepEquals(named.Json, json)) is [var only])
        {
            reader = end;
            return only.Instance;
        }

        return inner is null
            ? (T?)NestedJson.Read(ref reader, contracts.Root(typeof(T)))
            : inner.Read(ref reader, typeToConvert, options);
    }

    private List<(JsonElement, T)> Describe(JsonSerializerOptions options)
    {
        var named = new List<(JsonElement, T)>();
        foreach (var instance in NamedInstances.Of<T>().Distinct<T>(ReferenceEqualityComparer.Instance))
        {
            var buffer = new ArrayBufferWriter<byte>();
            using var writer = new Utf8JsonWriter(buffer);
            try
            {
                Write(writer, instance, options);
                writer.Flush();
                named.Add((JsonElement.Parse(buffer.WrittenSpan), instance));
            }
            catch (Exception error) when (error is not OutOfMemoryException)
            {
                // This instance cannot be recognized, and is read as a copy.
            }
        }

        return named;
    }
}

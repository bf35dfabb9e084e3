using System.Buffers;
using System.Reflection;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Raising;

/// <summary>Writes and reads payloads, with defaults chosen so that what a class holds comes back.</summary>
internal sealed class PayloadSerializer
{
    private readonly JsonSerializerOptions _options = new()
    {
        PropertyNameCaseInsensitive = true,
        IncludeFields = true,
        AllowOutOfOrderMetadataProperties = true,
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
        MaxDepth = Limits.Depth,
        // Payloads are read by people in SQL, and are never embedded in HTML unescaped.
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
        TypeInfoResolver = new DefaultJsonTypeInfoResolver { Modifiers = { RestoreReadOnlyProperties } },
    };

    public PayloadSerializer(Action<JsonSerializerOptions>? configure)
    {
        configure?.Invoke(_options);
        _options.Converters.Add(new EnumsByName());
    }

    public byte[] Serialize(object @event, string name, int maxBytes)
    {
        var buffer = new BoundedBuffer(maxBytes);
        try
        {
            using (var writer = new Utf8JsonWriter(buffer, new JsonWriterOptions { Encoder = _options.Encoder, MaxDepth = _options.MaxDepth }))
            {
                JsonSerializer.Serialize(writer, @event, @event.GetType(), _options);
            }

            return buffer.ToArray();
        }
        catch (Exception error) when (buffer.IsExceeded)
        {
            throw new ArgumentException(
                $"The payload of {name} is over the limit of {maxBytes} bytes. Store the data elsewhere and raise a reference to it, or raise MaxPayloadBytes.", error);
        }
        catch (Exception error) when (error is JsonException or NotSupportedException or InvalidOperationException or ArgumentException)
        {
            throw new ArgumentException($"The payload of {name} cannot be written as JSON within the depth limit of {_options.MaxDepth}: {error.Message}", error);
        }
    }

    public object Deserialize(byte[] data, Type type) =>
        JsonSerializer.Deserialize(data, type, _options) ?? throw new JsonException("The payload is null.");

    /// <summary>By default a property with a private setter, or none, is written but comes back empty.</summary>
    private static void RestoreReadOnlyProperties(JsonTypeInfo type)
    {
        foreach (var property in type.Properties.Where(property => property is { Set: null, Get: not null, AssociatedParameter: null }))
        {
            property.Set = property.AttributeProvider switch
            {
                PropertyInfo { SetMethod: not null } member => member.SetValue,
                PropertyInfo member when member.DeclaringType!.GetField($"<{member.Name}>k__BackingField", BindingFlags.Instance | BindingFlags.NonPublic) is { } field => field.SetValue,
                FieldInfo field => field.SetValue,
                _ => null,
            };
        }
    }

    /// <summary>Names survive the reordering of an enum. An enum that names its own converter keeps it.</summary>
    private sealed class EnumsByName : JsonConverterFactory
    {
        private readonly JsonStringEnumConverter _inner = new();

        public override bool CanConvert(Type typeToConvert) => typeToConvert.IsEnum && !typeToConvert.IsDefined(typeof(JsonConverterAttribute));

        public override JsonConverter? CreateConverter(Type typeToConvert, JsonSerializerOptions options) => _inner.CreateConverter(typeToConvert, options);
    }

    /// <summary>Stops the serializer at the limit, so that a huge or endless payload is refused without being written out.</summary>
    private sealed class BoundedBuffer(int maxBytes) : IBufferWriter<byte>
    {
        private byte[] _bytes = [];
        private int _count;

        public bool IsExceeded => _count > maxBytes;

        public void Advance(int count)
        {
            _count += count;
            if (IsExceeded)
            {
                throw new InvalidOperationException("The payload is too large.");
            }
        }

        public Memory<byte> GetMemory(int sizeHint = 0)
        {
            if (_bytes.Length - _count < Math.Max(sizeHint, 1))
            {
                var larger = ArrayPool<byte>.Shared.Rent(Math.Max(_count + sizeHint + 1, _count * 2));
                _bytes.AsSpan(0, _count).CopyTo(larger);
                ArrayPool<byte>.Shared.Return(_bytes);
                _bytes = larger;
            }

            return _bytes.AsMemory(_count);
        }

        public Span<byte> GetSpan(int sizeHint = 0) => GetMemory(sizeHint).Span;

        public byte[] ToArray()
        {
            var written = _bytes[.._count];
            ArrayPool<byte>.Shared.Return(_bytes);
            _bytes = [];
            return written;
        }
    }
}

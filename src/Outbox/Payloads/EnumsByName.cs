using System.Text.Json;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>Names survive the reordering of an enum. An enum that names its own converter keeps it.</summary>
internal sealed class EnumsByName : JsonConverterFactory
{
    private readonly JsonStringEnumConverter _inner = new();

    public override bool CanConvert(Type typeToConvert) =>
        typeToConvert.IsEnum && !typeToConvert.IsDefined(typeof(JsonConverterAttribute), inherit: false);

    public override JsonConverter? CreateConverter(Type typeToConvert, JsonSerializerOptions options) =>
        _inner.CreateConverter(typeToConvert, options);
}

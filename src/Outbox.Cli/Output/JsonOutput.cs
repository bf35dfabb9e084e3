using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using Outbox.Cli.Input;

namespace Outbox.Cli.Output;

/// <summary>A payload, to be printed as JSON rather than as a string.</summary>
internal sealed record Payload(string Json);

/// <summary>Writes results for programs: camelCase names, states as words, and durations in seconds.</summary>
internal static class JsonOutput
{
    private static readonly JsonSerializerOptions OneLine = new(JsonSerializerDefaults.Web)
    {
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
        PropertyNamingPolicy = new FieldNames(),
        Converters = { new JsonStringEnumConverter(JsonNamingPolicy.CamelCase), new Seconds(), new RawPayload() },
    };

    private static readonly JsonSerializerOptions Indented = new(OneLine) { WriteIndented = true, NewLine = "\n" };

    public static string Write(object result, bool indented) =>
        string.Join(
            '\n',
            JsonSerializer.Serialize(result, indented ? Indented : OneLine).Split('\n').Select(SafeText.Line)
        );

    /// <summary>
    /// A handler's name is <c>handler</c> wherever an operator types it: in SQL, options and addresses.
    /// </summary>
    private sealed class FieldNames : JsonNamingPolicy
    {
        public override string ConvertName(string name) =>
            name == nameof(RequestDetails.HandlerName) ? "handler" : CamelCase.ConvertName(name);
    }

    private sealed class Seconds : JsonConverter<TimeSpan>
    {
        public override TimeSpan Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            throw new NotSupportedException();

        public override void Write(Utf8JsonWriter writer, TimeSpan value, JsonSerializerOptions options) =>
            writer.WriteNumberValue(Math.Round(value.TotalSeconds, 3));
    }

    private sealed class RawPayload : JsonConverter<Payload>
    {
        public override Payload Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            throw new NotSupportedException();

        /// <summary>
        /// Not validated, because a payload raised from SQL can be nested deeper than the writer would accept.
        /// </summary>
        public override void Write(Utf8JsonWriter writer, Payload value, JsonSerializerOptions options) =>
            writer.WriteRawValue(JsonValues.Compact(Encoding.UTF8.GetBytes(value.Json)), skipInputValidation: true);
    }
}

using System.Globalization;
using System.Net;
using System.Net.Mail;
using System.Numerics;
using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Xml.Linq;

namespace Outbox.Payloads;

/// <summary>Writes as text those of .NET's values that System.Text.Json refuses or reads back empty.</summary>
internal static class TextConverters
{
    private static readonly CultureInfo Invariant = CultureInfo.InvariantCulture;

    private static readonly Dictionary<Type, Func<Contracts, JsonConverter>> Known = new([
        As<BigInteger>(number => number.ToString(Invariant), text => BigInteger.Parse(text, Invariant)),
        As<IPAddress>(address => address.ToString(), IPAddress.Parse),
        As<IPEndPoint>(endPoint => endPoint.ToString(), IPEndPoint.Parse),
        As<IPNetwork>(network => network.ToString(), IPNetwork.Parse),
        As<CultureInfo>(culture => culture.Name, CultureInfo.GetCultureInfo),
        As<RegionInfo>(region => region.Name, text => new RegionInfo(text)),
        As<TimeZoneInfo>(zone => zone.Id, TimeZoneInfo.FindSystemTimeZoneById),
        As<MailAddress>(address => address.ToString(), text => new MailAddress(text)),
        As<StringBuilder>(builder => builder.ToString(), text => new StringBuilder(text)),
        As<XElement>(
            xml => xml.ToString(SaveOptions.DisableFormatting),
            text => XElement.Parse(text, LoadOptions.PreserveWhitespace)
        ),
    ]);

    public static bool Has(Type type) => Known.ContainsKey(type);

    public static JsonConverter? For(Type type, Contracts contracts) =>
        Known.GetValueOrDefault(type)?.Invoke(contracts);

    private static KeyValuePair<Type, Func<Contracts, JsonConverter>> As<T>(
        Func<T, string> format,
        Func<string, T> parse
    ) => new(typeof(T), contracts => new TextConverter<T>(contracts, format, parse));

    private sealed class TextConverter<T>(Contracts contracts, Func<T, string> format, Func<string, T> parse)
        : JsonConverter<T>
    {
        public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options) =>
            writer.WriteStringValue(format(value));

        public override T? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
        {
            if (reader.TokenType != JsonTokenType.String)
            {
                // Version 0.1 wrote these as objects.
                return (T?)NestedJson.Read(ref reader, contracts.Exact(typeof(T)));
            }

            try
            {
                return parse(reader.GetString()!);
            }
            catch (Exception error) when (error is not OutOfMemoryException)
            {
                throw new UnreadableException($"it is not a {typeof(T).Name} that this machine knows", error.Message);
            }
        }
    }
}

using CloudNative.CloudEvents.Http;

namespace Outbox.Relaying;

/// <summary>How a protocol carries CloudEvents attributes in its headers.</summary>
/// <param name="Prefix">Goes before each attribute's name.</param>
/// <param name="ContentTypeHeader">Carries <c>datacontenttype</c>.</param>
/// <param name="PercentEncoded">Whether values are encoded as in HTTP.</param>
internal sealed record Binding(
    string Prefix,
    string ContentTypeHeader = Binding.ContentType,
    bool PercentEncoded = false
)
{
    public const string ContentType = "content-type";

    /// <summary>Producers do not always use their own protocol's prefix, so all are read.</summary>
    private static readonly string[] Prefixes = ["ce-", "ce_", "cloudEvents_", "cloudEvents:"];

    public static string? AttributeOf(string header) =>
        Array.Find(Prefixes, prefix => header.StartsWith(prefix, StringComparison.OrdinalIgnoreCase)) is { } found
            ? header[found.Length..].ToLowerInvariant()
            : null;

    public string HeaderOf(string attribute) =>
        attribute == Attributes.DataContentType ? ContentTypeHeader : Prefix + attribute;

    /// <summary>The SDK copies even a value that needs no encoding, which most do not.</summary>
    public string Write(string value) =>
        PercentEncoded && (value.AsSpan().ContainsAnyExceptInRange('!', '~') || value.AsSpan().ContainsAny('"', '%'))
            ? HttpUtilities.EncodeHeaderValue(value)
            : value;

    /// <summary>Many producers do not encode, so a value that is not properly encoded is taken as it is.</summary>
    public string Read(string value)
    {
        var hasBareQuote = value.IndexOf('"', StringComparison.Ordinal) > 0;
        try
        {
            return PercentEncoded && !hasBareQuote ? HttpUtilities.DecodeHeaderValue(value) : value;
        }
        catch (ArgumentException)
        {
            return value;
        }
    }
}

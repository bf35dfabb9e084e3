using System.Collections.Frozen;

namespace Outbox.Relaying;

/// <summary>The CloudEvents attributes that have a meaning of their own. Any other is one of the event's headers.</summary>
internal static class Attributes
{
    public const string SpecVersion = "specversion";
    public const string DataContentType = "datacontenttype";
    public const string Key = "partitionkey";
    public const string CorrelationId = "correlationid";
    public const string EntityName = "entityname";
    public const string EntityId = "entityid";

    /// <summary>A JSON object of the headers that cannot be attributes, because of their names or values.</summary>
    public const string OtherHeaders = "outboxheaders";

    private static readonly FrozenSet<string> Reserved =
        [SpecVersion, "id", "source", "type", "time", "subject", "dataschema", "data", DataContentType, Key, CorrelationId, EntityName, EntityId, OtherHeaders];

    public static bool IsHeader(string name) =>
        name.Length is > 0 and <= 20 && name.All(letter => char.IsAsciiLetterLower(letter) || char.IsAsciiDigit(letter)) && !Reserved.Contains(name);

    public static bool IsValue(string text) => text.Length > 0 && !text.Any(char.IsControl);
}

/// <summary>The headers that an inbox gives an event.</summary>
internal static class ReceivedHeaders
{
    /// <summary>The inbox's name. It marks the event as received.</summary>
    public const string Inbox = "outbox-inbox";

    /// <summary>Goes before each of the standard attributes that an event has no other place for.</summary>
    public const string Prefix = "ce-";

    public const string Source = "ce-source";
    public const string Id = "ce-id";

    public static readonly string[] Kept = ["source", "id", "time", "subject", "dataschema"];
}

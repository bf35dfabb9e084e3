namespace Outbox.Relaying;

/// <summary>A CloudEvent as an inbox needs it.</summary>
/// <param name="Attributes">As text, by lower-case name. It has an id, a source and a type.</param>
/// <param name="Payload">Its data as JSON. An event without data has an empty object.</param>
internal sealed record ReceivedCloudEvent(Dictionary<string, string> Attributes, byte[] Payload);

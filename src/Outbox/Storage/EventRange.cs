namespace Outbox.Storage;

/// <summary>One step of a search for events.</summary>
/// <param name="Filter">The store applies all of it but the conditions on the payload.</param>
/// <param name="First">The lowest position to read.</param>
/// <param name="Last">The highest.</param>
/// <param name="Fragment">
/// Null unless payloads are searched. The store may leave out a payload that cannot hold these ASCII letters and
/// digits, which are in lower case.
/// </param>
internal sealed record EventRange(EventFilter Filter, long First, long Last, string? Fragment)
{
    /// <summary>Whose database this is, if each tenant has one. An event without a tenant is that tenant's.</summary>
    public string? DatabaseTenant { get; init; }
}

/// <summary>An event that may match a search.</summary>
/// <param name="Seq">Its position.</param>
/// <param name="IsUnreadable">Whether it stands for a message that an inbox could not read.</param>
/// <param name="SubjectMatches">
/// Whether it has the filter's key, entity, correlation id and tenant. Only an unreadable one comes without them.
/// </param>
/// <param name="Payload">Null if a codec wrote it, or if the search does not need it.</param>
internal sealed record ScannedEvent(long Seq, bool IsUnreadable, bool SubjectMatches, string? Payload);

using System.Data.Common;

namespace Outbox.Storage;

/// <summary>Keeps the config map that fan-out joins to.</summary>
internal interface IConfigMapStore
{
    /// <summary>
    /// Reads the map and upserts by id the rows that <paramref name="change"/> returns, with no other update in
    /// between. It may be called twice.
    /// </summary>
    Task UpdateAsync(Func<StoredConfigMap, StoredConfigMap> change, CancellationToken cancellationToken);
}

internal sealed record StoredConfigMap(
    IReadOnlyList<StoredHandler> Handlers,
    IReadOnlyList<StoredSubscription> Subscriptions
);

/// <summary>A handler keeps its id through renames. <paramref name="FormerNames"/> has one name on each line.</summary>
internal sealed record StoredHandler(int Id, string Name, string FormerNames)
{
    /// <summary>
    /// Tells it from every other handler, in any database. Null in a row that an earlier version wrote.
    /// </summary>
    public Guid? Uid { get; init; }

    /// <summary>Starts a backfill.</summary>
    public DateTimeOffset? BackfillFrom { get; init; }

    public static StoredHandler Read(DbDataReader row) =>
        new(row.GetInt32(0), row.GetString(1), row.GetString(2)) { Uid = row.IsDBNull(3) ? null : row.GetGuid(3) };
}

internal sealed record StoredSubscription(
    int Id,
    string EventName,
    int HandlerId,
    int Priority,
    int MaxErrors,
    bool Ordered,
    bool Retired
)
{
    /// <summary>Whether requests queue behind their key for a per-key rate limit.</summary>
    public bool Paced { get; init; }

    /// <summary>
    /// Set when <see cref="EventName"/> is a pattern. An event gets one request for a handler, however many of its
    /// subscriptions match.
    /// </summary>
    public string? Regex { get; init; }

    public static StoredSubscription Read(DbDataReader row) =>
        new(
            row.GetInt32(0),
            row.GetString(1),
            row.GetInt32(2),
            row.GetInt32(3),
            row.GetInt32(4),
            row.GetBoolean(5),
            row.GetBoolean(6)
        )
        {
            Paced = row.GetBoolean(7),
            Regex = row.OrNull<string>(8),
        };
}

/// <summary>
/// A request's id is its event's sequence number times <see cref="PerEvent"/>, plus its subscription's id.
/// So ids sort by age, an event's requests are one id range, and a second request for the same pair cannot be stored.
/// </summary>
internal static class RequestIds
{
    public const int PerEvent = 100_000;
}

using System.Globalization;
using Microsoft.EntityFrameworkCore.Metadata;
using Microsoft.EntityFrameworkCore.Update;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.Raising;

/// <summary>
/// An event that a context holds until its changes are accepted. It keeps one id however often it is sent.
/// </summary>
internal sealed class PendingEvent(RaisedEvent raised, IUpdateEntry? entity = null)
{
    private bool _sent;

    public Guid Id => raised.Id;

    public string Name => raised.Name;

    public bool IsSaved { get; set; }

    /// <summary>The attempt of an execution strategy in which it was last raised.</summary>
    public StrategyAttempt RaisedIn { get; set; }

    /// <summary>Whether its entity's key is known only once the database has inserted the entity.</summary>
    public bool AwaitsKey =>
        entity is not null
        && KeyOf(entity).Any(part => entity.HasTemporaryValue(part) || entity.IsStoreGenerated(part));

    public bool SaysTheSameAs(RaisedEvent other) =>
        raised.Data.AsSpan().SequenceEqual(other.Data)
        && OwnHeaders(raised).SequenceEqual(OwnHeaders(other))
        && raised == other with { Id = raised.Id, Data = raised.Data, Headers = raised.Headers };

    public RaisedEvent Send()
    {
        var sending = _sent ? raised with { MayExist = true } : raised;
        _sent = true;
        if (entity is null)
        {
            return sending;
        }

        var name = entity.EntityType.ShortName();
        var id = string.Join(',', KeyOf(entity).Select(part => Format(entity.GetCurrentProviderValue(part))));
        return sending with
        {
            EntityName = name,
            EntityId = id,
            Key = InputLimits.CheckText($"{name}:{id}", $"The key of the {name} that raised {raised.Name}"),
        };
    }

    private static IReadOnlyList<IProperty> KeyOf(IUpdateEntry entity) =>
        entity.EntityType.FindPrimaryKey()!.Properties;

    /// <summary>Without the trace's, which names a span that is new each time.</summary>
    private static IEnumerable<KeyValuePair<string, string>> OwnHeaders(RaisedEvent raised) =>
        EventHeaders.Read(raised.Headers).Where(header => header.Key != EventHeaders.TraceParent);

    private static string? Format(object? keyPart) =>
        keyPart switch
        {
            byte[] bytes => Convert.ToHexStringLower(bytes),
            DateTime or DateTimeOffset or DateOnly => ((IFormattable)keyPart).ToString(
                "O",
                CultureInfo.InvariantCulture
            ),
            _ => Convert.ToString(keyPart, CultureInfo.InvariantCulture),
        };
}

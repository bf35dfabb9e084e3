using System.Collections.Concurrent;
using Microsoft.Extensions.Logging;

namespace Outbox.Payloads;

/// <summary>Remembers what does not come back, and warns of each loss once.</summary>
internal sealed class LossReport(ILogger logger)
{
    private readonly ConcurrentDictionary<(Type, string), Loss> _known = new();

    public IReadOnlyList<Loss> All => [.. _known.Values.OrderBy(loss => loss.Text, StringComparer.Ordinal)];

    /// <summary>The new losses of one type share one warning.</summary>
    public void Add(IEnumerable<Loss> losses)
    {
        var unknown = losses.Where(loss => _known.TryAdd((loss.Type, loss.Member), loss));
        foreach (var ofType in unknown.GroupBy(loss => loss.Type))
        {
            logger.MembersDoNotComeBack(TypeKinds.NameOf(ofType.Key), string.Join(' ', ofType));
        }
    }
}

using System.Collections.Concurrent;

namespace Outbox.Payloads;

/// <summary>
/// Reads a payload of one event type back as it is raised, and finds how the result differs from the event. It is due
/// for the first event, and again whenever a member holds a type that it has not held before.
/// </summary>
internal sealed class RoundTripCheck(Type type, Contracts contracts, Func<byte[], Type, object> read)
{
    private readonly ConcurrentDictionary<(object Member, Type Type), bool> _seen = new();
    private bool _hasRun;

    public bool IsDue(HashSet<(object Member, Type Type)>? noted)
    {
        var isDue = !_hasRun;
        if (noted is not null)
        {
            foreach (var held in noted)
            {
                isDue |= _seen.TryAdd(held, true);
            }
        }

        return isDue;
    }

    public List<Loss> Run(object @event, byte[] payload)
    {
        _hasRun = true;
        object copy;
        try
        {
            copy = read(payload, type);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            var reason = (error as UnreadableException)?.Reason ?? $"reading it threw {error.GetType().Name}";
            return [Loss.Unreadable(type, UnreadableException.MemberOf(error), reason)];
        }

        var comparison = new GraphComparison(contracts);
        try
        {
            comparison.Compare(@event, copy, type, "");
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // The application's getters and enumerators ran. A check must never be why a raise fails.
        }

        return comparison.Losses;
    }
}

using System.Collections.Concurrent;
using System.Text.Json;

namespace Outbox.Payloads;

/// <summary>
/// Reads a payload back as it is raised, and reports how the result differs from the event. It does so for the first
/// event of each type, and again whenever one of its members holds a type that it has not held before.
/// </summary>
internal sealed class RoundTripCheck(Contracts contracts, LossReport losses, Func<byte[], Type, object> read)
{
    private readonly ConcurrentDictionary<Type, ConcurrentDictionary<(object, Type), bool>> _checked = new();

    public bool ChecksEveryPayload { get; set; }

    public void Run(object @event, Type type, byte[] payload, PayloadScope scope)
    {
        if (IsNew(type, scope) || ChecksEveryPayload)
        {
            losses.Add(Find(@event, type, payload));
        }
    }

    private bool IsNew(Type type, PayloadScope scope)
    {
        var isNew = !_checked.TryGetValue(type, out var seen);
        seen ??= _checked.GetOrAdd(type, _ => new());
        if (scope.Noted is not null)
        {
            foreach (var noted in scope.Noted)
            {
                isNew |= seen.TryAdd(noted, true);
            }
        }

        return isNew;
    }

    private List<Loss> Find(object @event, Type type, byte[] payload)
    {
        object copy;
        try
        {
            copy = read(payload, type);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            var reason = (error as UnreadableException)?.Reason ?? $"reading it threw {error.GetType().Name}";
            return [Loss.Unreadable(type, FirstMember(error), reason)];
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

    /// <summary>The rest of the path could hold a dictionary's key, which is a value.</summary>
    private static string FirstMember(Exception error)
    {
        var path = error is JsonException json ? json.Path : error.Message.Split(" Path: ").ElementAtOrDefault(1);
        return path?.Split(['.', '[', ' '], StringSplitOptions.RemoveEmptyEntries) is ["$", var member, ..] ? member : "";
    }
}

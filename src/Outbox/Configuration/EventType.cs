using System.Reflection;

namespace Outbox.Configuration;

/// <summary>An event's class and the names under which it is stored.</summary>
internal sealed record EventType(Type Type, string Name, IReadOnlyList<string> FormerNames)
{
    public IEnumerable<string> AllNames => FormerNames.Prepend(Name).Distinct();

    public static EventType Of(Type type) => type.GetCustomAttribute<EventNameAttribute>() is { } attribute
        ? new EventType(type, attribute.Name, attribute.FormerNames ?? [])
        : new EventType(type, Names.Of(type), []);
}

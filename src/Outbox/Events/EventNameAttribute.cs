namespace Outbox;

/// <summary>Sets the name under which an event is stored, in place of its type's short name.</summary>
/// <param name="name">The stored name, such as <c>order.placed</c>, of 1 to 512 characters.</param>
[AttributeUsage(AttributeTargets.Class | AttributeTargets.Struct, Inherited = false)]
public sealed class EventNameAttribute(string name) : Attribute
{
    /// <summary>The stored name.</summary>
    public string Name { get; } = name;

    /// <summary>
    /// Earlier names of this event, so that events stored or still raised under them reach its handlers. Empty by
    /// default.
    /// </summary>
    public string[] FormerNames { get; set; } = [];
}

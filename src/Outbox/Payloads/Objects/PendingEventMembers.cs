using System.Collections;
using System.ComponentModel.DataAnnotations.Schema;
using System.Reflection;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>Recognizes the list in which an entity keeps the events that it has raised and not yet saved.</summary>
internal static class PendingEventMembers
{
    private static readonly string[] UsualNames =
    [
        "DomainEvents",
        "UncommittedEvents",
        "UncommittedChanges",
        "PendingEvents",
        "RaisedEvents",
        "UnpublishedEvents",
        "IntegrationEvents",
    ];

    private static readonly string[] ClearingVerbs = ["Clear", "Pop", "Dequeue", "Flush", "Drain", "Pull", "Mark"];

    public static List<FieldInfo> Of(Type type) =>
        [.. Members.Fields(type).Where(field => TypeKinds.IsCollection(field.FieldType) && IsPending(type, field))];

    public static bool IsEmpty(object? events) => events is not IEnumerable items || !items.Cast<object>().Any();

    private static bool IsPending(Type type, FieldInfo field)
    {
        var properties = Members.Properties(type).Where(property => field.Is(PropertyCode.FieldShownBy(property)));
        List<MemberInfo> members = [field, .. properties];
        if (members.Exists(IsAskedFor))
        {
            return false;
        }

        if (IsReturnedAsRaised(type, field))
        {
            return true;
        }

        var names = members.ConvertAll(Members.SourceName);
        var item = TypeKinds.ItemOf(field.FieldType) ?? typeof(object);
        if (IsGivenToConstructor(type, names) || TypeKinds.IsScalar(item))
        {
            return false;
        }

        var holdsAnyEvent = item.IsAbstract || item == typeof(object);
        var isEncapsulated = !field.IsPublic && !properties.Any(property => property.SetMethod is { IsPublic: true });
        var isUnmapped = members.Exists(member => member.IsDefined(typeof(NotMappedAttribute)));
        if (!isEncapsulated && !isUnmapped && !IsPlumbing(type, field, names))
        {
            return false;
        }

        if (holdsAnyEvent && MethodsThatClear(type, field).Any(IsAboutEvents))
        {
            return true;
        }

        if (names.Exists(name => UsualNames.Any(usual => Members.NamesMatch(name, usual))))
        {
            var isDomainEvents = names.Exists(name => Members.NamesMatch(name, "DomainEvents"));
            return holdsAnyEvent || (isEncapsulated && (isDomainEvents || IsCleared(type, field)));
        }

        var holdsDomainEvents =
            item.Name.Contains("DomainEvent", StringComparison.Ordinal) || item.Name == "INotification";
        var isNamedEvents = names.Exists(name => name.EndsWith("events", StringComparison.OrdinalIgnoreCase));
        return (holdsDomainEvents && holdsAnyEvent && (field.DeclaringType!.IsAbstract || IsCleared(type, field)))
            || (isNamedEvents && (isUnmapped || (holdsAnyEvent && IsCleared(type, field))));
    }

    /// <summary>
    /// A list that anyone can set is ordinary data, unless a base class or an interface gives it to entities.
    /// </summary>
    private static bool IsPlumbing(Type type, FieldInfo field, List<string> names) =>
        field.DeclaringType!.IsAbstract
        || field.DeclaringType.Name.Contains("Entity", StringComparison.Ordinal)
        || type.GetInterfaces().SelectMany(each => each.GetProperties()).Any(property => names.Contains(property.Name));

    private static bool IsAboutEvents(string method) => method.Contains("Event", StringComparison.Ordinal);

    private static bool IsAskedFor(MemberInfo member) =>
        member.IsDefined(typeof(JsonIncludeAttribute)) || member.IsDefined(typeof(JsonPropertyNameAttribute));

    private static bool IsReturnedAsRaised(Type type, FieldInfo field)
    {
        if (!type.IsAssignableTo(typeof(IRaisesEvents)))
        {
            return false;
        }

        // Both methods must use it, since GetRaisedEvents may also read ordinary state.
        return type.GetInterfaceMap(typeof(IRaisesEvents)).TargetMethods.All(method => Uses(method, field));
    }

    private static bool IsGivenToConstructor(Type type, List<string> names) =>
        Members
            .Constructors(type)
            .SelectMany(constructor => constructor.GetParameters())
            .Any(parameter => names.Exists(name => Members.NamesMatch(name, parameter.Name ?? "")));

    private static bool IsCleared(Type type, FieldInfo field) => MethodsThatClear(type, field).Any();

    private static IEnumerable<string> MethodsThatClear(Type type, FieldInfo field) =>
        Members
            .Methods(type)
            .Where(method => ClearingVerbs.Any(verb => method.Name.Contains(verb, StringComparison.Ordinal)))
            .Where(method => Uses(method, field))
            .Select(method => method.Name);

    private static bool Uses(MethodBase method, FieldInfo field) =>
        MethodCode.WithCallees(method).Any(step => field.Is(step.LoadedField) || field.Is(step.StoredField));
}

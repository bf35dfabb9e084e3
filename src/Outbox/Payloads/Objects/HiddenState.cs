using System.Collections;
using System.Reflection;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>The fields that no public member shows, sorted by what becomes of them.</summary>
internal sealed class HiddenState
{
    private readonly FieldOrigins _origins;

    public HiddenState(JsonTypeInfo contract, FieldOrigins origins, List<FieldInfo> pendingEvents)
    {
        _origins = origins;
        List<FieldInfo> accounted = [.. PublicState.FieldsAccountedFor(contract), .. pendingEvents];
        foreach (var field in Members.Fields(contract.Type).Where(field => !accounted.Exists(field.Is)))
        {
            if (IsLock(field) || LazyLoading.IsLoader(field.FieldType))
            {
                Helpers.Add(field);
            }
            else if (!IsEventSubscribers(field) && !origins.IsCache(field))
            {
                var group =
                    origins.IsRecomputed(field) ? Recomputed
                    : TypeKinds.IsData(field.FieldType) ? Data
                    : NotData;
                group.Add(field);
            }
        }
    }

    /// <summary>Written to the payload.</summary>
    public List<FieldInfo> Data { get; } = [];

    /// <summary>Filled in by the constructor or a setter.</summary>
    public List<FieldInfo> Recomputed { get; } = [];

    /// <summary>Delegates, services and resources, which cannot be written.</summary>
    public List<FieldInfo> NotData { get; } = [];

    /// <summary>Locks and lazy loaders, for which any new one will do.</summary>
    public List<FieldInfo> Helpers { get; } = [];

    /// <summary>Adds a member to the contract for each field of <see cref="Data"/>.</summary>
    public void AddTo(JsonTypeInfo contract, List<StoredMember> members, bool isStandard, LossReport losses)
    {
        foreach (var field in Data)
        {
            var standIn = members.Find(member => CanStandIn(member, field));
            standIn?.StandsInFor = field;

            var isWorthWriting = standIn is null ? WhenChanged(field, isStandard) : (_, _) => true;
            var canBeWritten = WhenNamed(contract.Type, field, losses);
            Add(contract, members, field, (owner, value) => isWorthWriting(owner, value) && canBeWritten(value));
        }

        // Reading fills such a field from its property, which is wrong whenever the getter adjusts the value.
        foreach (var field in Recomputed.Where(_origins.OnlyCopiesParameters))
        {
            if (members.Find(member => IsNamedAfter(member, field))?.Property.Get is { } get)
            {
                Add(contract, members, field, (owner, value) => !IsShown(value, get, owner));
            }
        }
    }

    private static void Add(
        JsonTypeInfo contract,
        List<StoredMember> members,
        FieldInfo field,
        Func<object, object?, bool> condition
    )
    {
        var property = contract.CreateJsonPropertyInfo(field.FieldType, FreeName(contract, field));
        property.Get = field.GetValue;
        property.AttributeProvider = field;
        property.ShouldSerialize = condition;
        contract.Properties.Add(property);
        members.Add(new StoredMember(property, field));
    }

    private static bool IsShown(object? value, Func<object, object?> get, object owner)
    {
        try
        {
            var shown = get(owner);
            return value is IEnumerable items && shown is IEnumerable shownItems
                ? items.Cast<object>().SequenceEqual(shownItems.Cast<object>())
                : Equals(value, shown);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            return false;
        }
    }

    /// <summary>
    /// A field declared as an interface may hold a service or a mock, which a reader could not create.
    /// </summary>
    private static Func<object?, bool> WhenNamed(Type owner, FieldInfo field, LossReport losses)
    {
        if (!field.FieldType.IsAbstract || TypeKinds.IsFramework(field.FieldType))
        {
            return _ => true;
        }

        var subtypes = new SubtypeSet(field.FieldType, field.FieldType.Assembly);
        return value =>
        {
            var isNamed = value is null || subtypes.NameOf(LazyLoading.WithoutProxy(value.GetType())) is not null;
            losses.Add(isNamed ? [] : [Loss.NotData(owner, field)]);
            return isNamed;
        };
    }

    private static bool CanStandIn(StoredMember member, FieldInfo field) =>
        member is { Setter: null, Property: { AssociatedParameter: null, Options.IgnoreReadOnlyProperties: false } }
        && IsNamedAfter(member, field);

    private static bool IsNamedAfter(StoredMember member, FieldInfo field) =>
        member.Field is null
        && member.Property.PropertyType == field.FieldType
        && Members.NamesMatch(member.Name, Members.SourceName(field));

    /// <summary>A field that is still as the constructor left it says nothing.</summary>
    private Func<object, object?, bool> WhenChanged(FieldInfo field, bool isStandard)
    {
        if (_origins.StartsUnset(field))
        {
            var unset = WriteConditions.DefaultOf(field.FieldType);
            return (_, value) => value is not null && !value.Equals(unset);
        }

        var startsEmpty = isStandard && !field.DeclaringType!.IsValueType && _origins.StartsEmpty(field);
        return (_, value) => !startsEmpty || value is null || !PendingEventMembers.IsEmpty(value);
    }

    private static string FreeName(JsonTypeInfo contract, FieldInfo field)
    {
        var name = Members.SourceName(field);
        name = contract.Options.PropertyNamingPolicy?.ConvertName(name) ?? name;
        while (contract.Properties.Any(property => property.Name.Equals(name, StringComparison.OrdinalIgnoreCase)))
        {
            name = $"_{name}";
        }

        return name;
    }

    private bool IsLock(FieldInfo field) =>
        field.FieldType == typeof(Lock) || (field.FieldType == typeof(object) && _origins.IsOnlyEverConstant(field));

    private static bool IsEventSubscribers(FieldInfo field) =>
        field.DeclaringType!.GetEvent(field.Name, Members.Declared) is not null;
}

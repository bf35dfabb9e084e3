using System.Reflection;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Amends System.Text.Json's contract for one of the application's classes, so that all of its state comes back.
/// A class that needs no help, such as an ordinary record, is left exactly as it was.
/// </summary>
internal static class ObjectContract
{
    public static void Apply(JsonTypeInfo contract, LossReport losses)
    {
        PublicState.AddSetters(contract);
        var pendingEvents = PendingEventMembers.Of(contract.Type);
        var members = PublicState.Of(contract);
        LeaveOut(pendingEvents, members);

        var standard = Construction.Standard(contract, members);
        var origins = new FieldOrigins(contract.Type, members, standard);
        var hidden = new HiddenState(contract, origins, pendingEvents);
        hidden.AddTo(contract, members, isStandard: standard is not null, losses);

        var construction = standard ?? Construction.Substitute(contract.Type, members);
        if (!NamedInstances.ExistFor(contract.Type))
        {
            var lost = hidden.NotData.Where(field =>
                origins.IsGivenToConstructor(field) || !origins.IsInitializedBy(construction.Constructor, field)
            );
            losses.Add(lost.Select(field => Loss.NotData(contract.Type, field)));
        }

        var needsHelp =
            !construction.IsLeftToSerializer(contract)
            || pendingEvents.Count > 0
            || members.Exists(member => member.SetterHasLogic || IsOnlyReachableByField(member))
            || (construction.Constructor is { } constructor && ConstructorCode.ChoosesComparer(constructor));
        if (needsHelp)
        {
            new ObjectRestorer(members, construction, hidden, pendingEvents, origins).Install(contract);
        }
    }

    private static bool IsOnlyReachableByField(StoredMember member) =>
        member is { Field: not null, Setter: null, Property.AssociatedParameter: null };

    /// <summary>An empty list is still written, since it is part of the JSON that other services may know.</summary>
    private static void LeaveOut(List<FieldInfo> pendingEvents, List<StoredMember> members)
    {
        foreach (var member in members.Where(member => ShowsAny(member, pendingEvents)).ToList())
        {
            members.Remove(member);
            member.Property.Set = null;
            member.Property.IsRequired = false;
            member.Property.WriteOnlyWhen((_, events) => PendingEventMembers.IsEmpty(events));
        }
    }

    private static bool ShowsAny(StoredMember member, List<FieldInfo> fields)
    {
        if (fields.Exists(field => field.Is(member.Field)))
        {
            return true;
        }

        return member is { Field: null, Property.AttributeProvider: PropertyInfo { GetMethod: { } getter } }
            && TypeKinds.IsCollection(getter.ReturnType)
            && MethodCode.WithCallees(getter).Any(step => fields.Exists(field => field.Is(step.LoadedField)));
    }
}

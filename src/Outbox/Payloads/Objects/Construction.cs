using System.Reflection;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Which constructor makes an object that is read, if any does.</summary>
/// <param name="Constructor">The constructor. Without one, the object starts with every field empty.</param>
/// <param name="Arguments">For each parameter, the member that has its value. An ignored member is null.</param>
/// <param name="IsStandard">Whether System.Text.Json can make the object unaided.</param>
internal sealed record Construction(ConstructorInfo? Constructor, StoredMember?[] Arguments, bool IsStandard)
{
    /// <summary>How System.Text.Json makes the type, or null if it cannot.</summary>
    public static Construction? Standard(JsonTypeInfo contract, List<StoredMember> members)
    {
        var constructor = contract.ConstructorAttributeProvider as ConstructorInfo;
        if (contract.CreateObject is not null)
        {
            return new Construction(Members.ParameterlessConstructor(contract.Type), [], IsStandard: true);
        }

        if (constructor is null)
        {
            return null;
        }

        var bound = constructor
            .GetParameters()
            .Select(parameter => contract.Properties.FirstOrDefault(property => IsBound(property, parameter)))
            .ToList();
        var arguments = bound.Select(property => members.Find(member => member.Property == property));
        return bound.Contains(null) ? null : new Construction(constructor, [.. arguments], IsStandard: true);
    }

    /// <summary>
    /// Prefers a constructor that takes nothing, as EF Core's does, and then one that the members fit.
    /// </summary>
    public static Construction Substitute(Type type, List<StoredMember> members)
    {
        var fitting = Members
            .Constructors(type)
            .Select(constructor => new Construction(constructor, ArgumentsFor(constructor, members), IsStandard: false))
            .Where(construction => !construction.Arguments.Contains(null));
        return fitting.MinBy(construction => construction.Arguments.Length)
            ?? new Construction(null, [], IsStandard: false);
    }

    /// <summary>Whether System.Text.Json keeps making the object, because that is right or was asked for.</summary>
    public bool IsLeftToSerializer(JsonTypeInfo contract)
    {
        if (!IsStandard || Arguments.Length == 0)
        {
            return IsStandard;
        }

        var dependsOnSerializer =
            Constructor!.IsDefined(typeof(JsonConstructorAttribute))
            || contract.Options is { RespectRequiredConstructorParameters: true } or { IgnoreReadOnlyProperties: true }
            || contract.OnDeserializing is not null
            || contract.Properties.Any(property => property.IsExtensionData);

        // System.Text.Json cannot read an argument that has an $id.
        var argumentsHaveIds =
            contract.Options.ReferenceHandler is { } handler
            && handler != ReferenceHandler.IgnoreCycles
            && !Constructor!.GetParameters().All(parameter => TypeKinds.IsScalar(parameter.ParameterType));
        return dependsOnSerializer || (ConstructorCode.OnlyAssigns(Constructor!) && !argumentsHaveIds);
    }

    private static bool IsBound(JsonPropertyInfo property, ParameterInfo parameter) =>
        property.AssociatedParameter is { IsMemberInitializer: false } bound && bound.Position == parameter.Position;

    private static StoredMember?[] ArgumentsFor(ConstructorInfo constructor, List<StoredMember> members) =>
        [
            .. constructor
                .GetParameters()
                .Select(parameter =>
                    members.Find(member =>
                        member.Field is not null
                        && Members.NamesMatch(member.Name, parameter.Name ?? "")
                        && member.Property.PropertyType.IsAssignableTo(parameter.ParameterType)
                    )
                ),
        ];
}

using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Decides how a member that could hold a derived type is written.</summary>
internal static class SubtypeContracts
{
    public static JsonConverter? ConverterFor(JsonTypeInfo contract, Contracts contracts)
    {
        var type = contract.Type;
        if (
            contract.Options.ReferenceHandler is not null
            || !CanHaveSubtypes(contract)
            || contracts.IsListedAsDerived(type)
        )
        {
            return null;
        }

        var subtypes = new SubtypeSet(type, type.Assembly);
        return type.IsAbstract || subtypes.Types.Any()
            ? Converters.Create(typeof(SubtypeConverter<>), [type], contracts, subtypes)
            : null;
    }

    /// <summary>
    /// A <c>ReferenceHandler</c> does not see through converters. With one, System.Text.Json's own polymorphism writes
    /// the same names, for the derived types that it supports.
    /// </summary>
    public static void UseBuiltInPolymorphism(JsonTypeInfo contract, Contracts contracts)
    {
        var isOwnClass = contract.Kind == JsonTypeInfoKind.Object && !TypeKinds.IsFramework(contract.Type);
        if (contract.Options.ReferenceHandler is null || !isOwnClass || !CanHaveSubtypes(contract))
        {
            return;
        }

        var subtypes = new SubtypeSet(contract.Type, contract.Type.Assembly);
        var polymorphism = new JsonPolymorphismOptions
        {
            UnknownDerivedTypeHandling = JsonUnknownDerivedTypeHandling.FallBackToNearestAncestor,
        };
        foreach (var type in subtypes.Types.Where(type => !type.IsGenericTypeDefinition))
        {
            if (contracts.Unamended(type).Kind == JsonTypeInfoKind.Object && subtypes.NameOf(type) is { } name)
            {
                polymorphism.DerivedTypes.Add(new JsonDerivedType(type, name));
            }
        }

        contract.PolymorphismOptions = polymorphism.DerivedTypes.Count > 0 ? polymorphism : null;
    }

    private static bool CanHaveSubtypes(JsonTypeInfo contract)
    {
        var isOwnAbstractCollection =
            contract.Kind != JsonTypeInfoKind.None && contract.Type.IsAbstract && !TypeKinds.IsFramework(contract.Type);
        return contract is { Type.IsSealed: false, PolymorphismOptions: null }
            && (contract.Kind == JsonTypeInfoKind.Object || isOwnAbstractCollection);
    }
}

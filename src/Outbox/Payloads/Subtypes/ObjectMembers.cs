using System.Reflection;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Lets members declared as <c>object</c>, or as a collection of it, carry the application's types. This is done member
/// by member, since applications' converters write through <c>object</c> and expect no type name.
/// </summary>
internal static class ObjectMembers
{
    public static void Apply(JsonTypeInfo contract, Contracts contracts)
    {
        if (contract is not { Options.ReferenceHandler: null, NumberHandling: null })
        {
            return;
        }

        var uncustomized = contract.Properties.Where(property =>
            property
                is { CustomConverter: null, IsExtensionData: false, NumberHandling: null, ObjectCreationHandling: null }
        );
        foreach (var property in uncustomized.Where(property => HoldsObjects(property.PropertyType, contracts)))
        {
            var home = (property.AttributeProvider as MemberInfo)?.DeclaringType ?? contract.Type;
            var values = new ObjectConverter(contracts, new SubtypeSet(typeof(object), home.Assembly));
            property.CustomConverter =
                property.PropertyType == typeof(object)
                    ? values
                    : Converters.Create(typeof(ObjectCollectionConverter<>), [property.PropertyType], values);
        }
    }

    private static bool HoldsObjects(Type type, Contracts contracts)
    {
        var item = TypeKinds.ItemOf(type);
        var isCollection =
            (item == typeof(object) || item == typeof(KeyValuePair<string, object>))
            && TypeKinds.IsFramework(type)
            && contracts.Options.PreferredObjectCreationHandling == default;
        if (type != typeof(object) && !isCollection)
        {
            return false;
        }

        var collection = contracts.Unamended(type);
        return (type == typeof(object) || collection.ElementType == typeof(object))
            && Converters.IsBuiltIn(collection.Converter)
            && Converters.IsBuiltIn(contracts.Unamended(typeof(object)).Converter);
    }
}

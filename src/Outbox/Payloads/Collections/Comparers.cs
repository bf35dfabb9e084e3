using System.Collections;

namespace Outbox.Payloads;

/// <summary>Finds the comparer of a set or dictionary, which JSON does not carry.</summary>
internal static class Comparers
{
    public static bool IsComparer(Type type) =>
        TypeKinds.IsMadeFrom(type, typeof(IEqualityComparer<>)) || TypeKinds.IsMadeFrom(type, typeof(IComparer<>));

    /// <summary>The collection's comparer, unless it behaves as the default one does.</summary>
    public static object? Of(object? collection)
    {
        if (collection is not IEnumerable)
        {
            return null;
        }

        var property = collection
            .GetType()
            .GetProperties()
            .FirstOrDefault(each => each.Name is "Comparer" or "KeyComparer");
        if (property is null || !IsComparer(property.PropertyType))
        {
            return null;
        }

        var comparer = property.GetValue(collection);
        var sorts = TypeKinds.IsMadeFrom(property.PropertyType, typeof(IComparer<>));
        var defaults = (sorts ? typeof(Comparer<>) : typeof(EqualityComparer<>)).MakeGenericType(
            property.PropertyType.GenericTypeArguments
        );
        var isDefault =
            Equals(comparer, defaults.GetProperty("Default")!.GetValue(null))
            || (!sorts && Equals(comparer, StringComparer.Ordinal));
        return isDefault ? null : comparer;
    }
}

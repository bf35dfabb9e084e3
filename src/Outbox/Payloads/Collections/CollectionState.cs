using System.Reflection;
using System.Text.Json.Serialization;

namespace Outbox.Payloads;

/// <summary>Finds what a collection class holds besides its items, such as the number of a page.</summary>
internal static class CollectionState
{
    public static List<(string Name, FieldInfo Field)> Of(Type type)
    {
        var items = CollectionBuilder.ItemsField(type);
        var state = new List<(string, FieldInfo)>();
        foreach (var property in Members.Properties(type).DistinctBy(property => property.Name))
        {
            var isOwnState =
                property.GetMethod is { IsPublic: true }
                && property.Name is not ("Count" or "IsReadOnly" or "Capacity" or "SyncRoot")
                && !property.IsDefined(typeof(JsonIgnoreAttribute))
                && TypeKinds.IsData(property.PropertyType);
            if (isOwnState && PropertyCode.FieldShownBy(property) is { } field && !field.Is(items))
            {
                state.Add((property.Name, field));
            }
        }

        return state;
    }
}

using System.Collections;
using System.Reflection;

namespace Outbox.Payloads;

/// <summary>
/// Puts a value that was read in a field, whose type may differ from that of the member that shows it.
/// </summary>
internal static class FieldWriter
{
    public static void Write(object target, FieldInfo field, object? value)
    {
        if (value is IEnumerable items and not string && TypeKinds.ItemOf(field.FieldType) is not null)
        {
            var current = field.GetValue(target);
            if (Comparers.Of(current) is { } comparer && !comparer.Equals(Comparers.Of(value)))
            {
                value = CollectionBuilder.Build(current!.GetType(), items, comparer);
            }
            else if (!field.FieldType.IsInstanceOfType(value))
            {
                value = CollectionBuilder.Build(field.FieldType, items);
            }
        }

        field.SetValue(target, value);
    }

    public static void Empty(object target, FieldInfo field) =>
        field.SetValue(target, CollectionBuilder.Build(field.FieldType, Array.Empty<object>()));

    public static void CreateHelperIfMissing(object target, FieldInfo field)
    {
        if (field.GetValue(target) is null)
        {
            var type = field.FieldType;
            var helper = LazyLoading.IsLoader(type) ? LazyLoading.IdleLoader(type) : Activator.CreateInstance(type);
            field.SetValue(target, helper);
        }
    }
}

using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Adds a condition for writing a member to those that the application has set.</summary>
internal static class WriteConditions
{
    public static void WriteOnlyWhen(this JsonPropertyInfo property, Func<object, object?, bool> condition)
    {
        var existing = property.ShouldSerialize ?? FromOptions(property);
        property.ShouldSerialize = (owner, value) => condition(owner, value) && existing(owner, value);
    }

    public static object? DefaultOf(Type type) =>
        type.IsValueType && Nullable.GetUnderlyingType(type) is null
            ? RuntimeHelpers.GetUninitializedObject(type)
            : null;

    /// <summary>System.Text.Json stops applying its options to a member that has a condition of its own.</summary>
    private static Func<object, object?, bool> FromOptions(JsonPropertyInfo property)
    {
        var unset = DefaultOf(property.PropertyType);
        var isIgnoredAsReadOnly =
            property is { Options.IgnoreReadOnlyProperties: true, Set: null }
            && property.AttributeProvider is PropertyInfo
            && !TypeKinds.IsCollection(property.PropertyType);
        return property.Options.DefaultIgnoreCondition switch
        {
            _ when isIgnoredAsReadOnly => (_, _) => false,
            JsonIgnoreCondition.WhenWritingNull => (_, value) => value is not null,
            JsonIgnoreCondition.WhenWritingDefault => (_, value) => !Equals(value, unset),
            _ => (_, _) => true,
        };
    }
}

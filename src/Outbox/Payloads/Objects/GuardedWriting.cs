using System.Collections.Immutable;
using System.Reflection;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// The slower way to write, for an event that failed the usual way. It leaves out references back to an object on the
/// path, and computed members that throw or that could produce new objects without end.
/// </summary>
internal static class GuardedWriting
{
    public static void Apply(JsonTypeInfo contract)
    {
        var written = contract.Properties.Where(property => property is { Get: not null, IsExtensionData: false });
        foreach (var property in written)
        {
            Guard(property);
        }

        if (!contract.Type.IsValueType)
        {
            contract.OnSerializing += value => PayloadScope.Current.Path.Add(value);
            contract.OnSerialized += value => PayloadScope.Current.Path.Remove(value);
        }
    }

    public static JsonConverter? ForCollection(JsonTypeInfo contract, Contracts contracts, JsonConverter? inner)
    {
        var isCollection = contract.Kind is JsonTypeInfoKind.Enumerable or JsonTypeInfoKind.Dictionary;
        if (!isCollection || !(CanLeadBack(contract.ElementType) || CanLeadBack(contract.KeyType)))
        {
            return inner;
        }

        // Extension data must keep System.Text.Json's own converter.
        var mayBeExtensionData = contract.KeyType == typeof(string) && contract.ElementType == typeof(object);
        return TypeKinds.ItemOf(contract.Type) is { } item && !mayBeExtensionData
            ? Converters.Create(typeof(BackReferenceFilter<,>), [contract.Type, item], contracts, inner)
            : inner;
    }

    private static bool CanLeadBack(Type? type) => type is { IsValueType: false } && !TypeKinds.IsScalar(type);

    private static void Guard(JsonPropertyInfo property)
    {
        var get = property.Get!;
        var member = property.AttributeProvider as PropertyInfo;
        var unset = WriteConditions.DefaultOf(property.PropertyType);
        var isComputed =
            property is { Set: null, AssociatedParameter: null }
            && member is not null
            && !TypeKinds.IsFramework(member.DeclaringType!)
            && !Members.IsGenerated(member.DeclaringType!);
        var isSkipped = (isComputed && !IsFlat(property.PropertyType)) || IsThrowSite(member);

        // Without a setter, whatever the getter reads is stored by itself. With one, only its field has the value.
        var hasOnlyGetter = member is { SetMethod: null } && !TypeKinds.IsFramework(member.DeclaringType!);
        var guardedField = member is { SetMethod: not null } ? FieldNamedAfter(member) : null;

        property.Get = owner =>
        {
            var scope = PayloadScope.Current;
            scope.SkipsMember = isSkipped;
            try
            {
                var value = isSkipped ? unset : get(owner);
                scope.SkipsMember |= IsUnsetImmutableArray(value, unset);
                return value is not null && scope.Path.Contains(value) ? null : value;
            }
            catch (Exception) when (guardedField is not null)
            {
                return guardedField.GetValue(owner);
            }
            catch (Exception) when (hasOnlyGetter)
            {
                scope.SkipsMember = true;
                return unset;
            }
        };
        property.IsGetNullable |= unset is null;
        property.WriteOnlyWhen((_, _) => !PayloadScope.Current.SkipsMember);
    }

    private static FieldInfo? FieldNamedAfter(PropertyInfo member) =>
        Members
            .Fields(member.DeclaringType!)
            .Where(field => field.FieldType == member.PropertyType)
            .FirstOrDefault(field => Members.NamesMatch(Members.SourceName(field), member.Name));

    private static bool IsFlat(Type type) => TypeKinds.IsScalar(TypeKinds.ItemOf(type) ?? type);

    /// <summary>An exception that was thrown names its method, which JSON refuses.</summary>
    private static bool IsThrowSite(PropertyInfo? member) =>
        member?.DeclaringType == typeof(Exception) && member.Name == nameof(Exception.TargetSite);

    private static bool IsUnsetImmutableArray(object? value, object? unset) =>
        unset is not null && TypeKinds.IsMadeFrom(unset.GetType(), typeof(ImmutableArray<>)) && unset.Equals(value);
}

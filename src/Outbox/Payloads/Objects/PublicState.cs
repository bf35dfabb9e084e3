using System.Reflection;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Pairs the members that System.Text.Json writes with the fields behind them.</summary>
internal static class PublicState
{
    /// <summary>By default a property with a private setter, or none, is written but comes back empty.</summary>
    public static void AddSetters(JsonTypeInfo contract)
    {
        var readOnly = contract.Properties.Where(property =>
            property is { Set: null, Get: not null, AssociatedParameter: null }
        );
        foreach (var property in readOnly)
        {
            property.Set = property.AttributeProvider switch
            {
                PropertyInfo { SetMethod.IsPublic: false } member => member.SetValue,
                PropertyInfo { SetMethod: null } member when Members.GeneratedFieldOf(member) is { } field =>
                    field.SetValue,
                FieldInfo field => field.SetValue,
                _ => null,
            };
        }
    }

    /// <summary>When several members show one field, the field goes to the one that can already set it.</summary>
    public static List<StoredMember> Of(JsonTypeInfo contract)
    {
        var members = new List<StoredMember>();
        var written = contract
            .Properties.Where(property => property is { Get: not null, IsExtensionData: false })
            .OrderBy(property => property is { Set: null, AssociatedParameter: null });
        foreach (var property in written)
        {
            var field = IsKeptFromReading(property) ? null : FieldOf(property.AttributeProvider);
            var isTaken = members.Exists(member => member.Field.Is(field));
            members.Add(new StoredMember(property, isTaken ? null : field));
        }

        return members;
    }

    /// <summary>
    /// The fields that are not hidden: those that the JSON shows, and those that it was told to leave out.
    /// </summary>
    public static List<FieldInfo> FieldsAccountedFor(JsonTypeInfo contract)
    {
        var fields = Members.Fields(contract.Type).ToList();
        var accounted = fields.Where(field => field.IsPublic || IsIgnored(field)).ToList();
        var inContract = contract.Properties.Where(property => property.Get is not null).ToList();
        accounted.AddRange(inContract.Select(property => FieldOf(property.AttributeProvider)).OfType<FieldInfo>());

        var leftOut = Members
            .Properties(contract.Type)
            .DistinctBy(property => property.Name)
            .Where(property => property.GetMethod is { IsPublic: true } || IsIgnored(property))
            .Where(property => !inContract.Exists(written => property.Is(written.AttributeProvider as MemberInfo)));
        foreach (var property in leftOut)
        {
            var shown = PropertyCode.FieldShownBy(property);
            accounted.AddRange(
                fields.Where(field => field.Is(shown) || Members.NamesMatch(Members.SourceName(field), property.Name))
            );
        }

        return accounted;
    }

    private static FieldInfo? FieldOf(ICustomAttributeProvider? member) =>
        member switch
        {
            PropertyInfo property when !TypeKinds.IsFramework(property.DeclaringType!) => PropertyCode.FieldShownBy(
                property
            ),
            _ => member as FieldInfo,
        };

    private static bool IsIgnored(MemberInfo member) =>
        member.GetCustomAttribute<JsonIgnoreAttribute>() is { Condition: JsonIgnoreCondition.Always }
        || member.IsDefined(typeof(NonSerializedAttribute));

    /// <summary>Whether the application's options, attributes or resolver say that the member is not read.</summary>
    private static bool IsKeptFromReading(JsonPropertyInfo property)
    {
        if (property is not { Set: null, AssociatedParameter: null, AttributeProvider: PropertyInfo member })
        {
            return false;
        }

        return member.SetMethod is not null
            || member.GetCustomAttribute<JsonIgnoreAttribute>() is { Condition: JsonIgnoreCondition.WhenReading }
            || (property.Options.IgnoreReadOnlyProperties && !TypeKinds.IsCollection(property.PropertyType));
    }
}

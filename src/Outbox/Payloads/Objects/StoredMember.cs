using System.Reflection;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>A member of the JSON, and the ways to give its value back to an object.</summary>
internal sealed class StoredMember(JsonPropertyInfo property, FieldInfo? shownField)
{
    public JsonPropertyInfo Property => property;

    /// <summary>The field that holds exactly this value, if there is one.</summary>
    public FieldInfo? Field => shownField;

    /// <summary>The member's own setter. Source-generated contracts have none that works for <c>init</c>.</summary>
    public Action<object, object?>? Setter { get; } =
        property is { AssociatedParameter.IsMemberInitializer: true, AttributeProvider: PropertyInfo initOnly }
            ? initOnly.SetValue
            : property.Set;

    public bool SetterHasLogic { get; } =
        property.AttributeProvider is PropertyInfo member && PropertyCode.SetterHasLogic(member);

    /// <summary>
    /// For a getter that guards or adjusts a private field of its own name: that field. Its value is stored apart,
    /// and this member stands in for it in a payload that lacks it.
    /// </summary>
    public FieldInfo? StandsInFor { get; set; }

    public string Name => property.AttributeProvider is MemberInfo source ? Members.SourceName(source) : property.Name;
}

using System.Reflection;
using System.Runtime.CompilerServices;

namespace Outbox.Payloads;

/// <summary>Finds a class's members, including the private ones of its base classes.</summary>
internal static class Members
{
    public const BindingFlags Instance = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic;
    public const BindingFlags Declared = Instance | BindingFlags.DeclaredOnly;

    /// <summary>The type and its base classes, up to the first that belongs to .NET.</summary>
    public static IEnumerable<Type> Levels(Type type)
    {
        for (var level = type; level is not null && !TypeKinds.IsFramework(level); level = level.BaseType)
        {
            yield return level;
        }
    }

    public static IEnumerable<FieldInfo> Fields(Type type) =>
        Levels(type).SelectMany(level => level.GetFields(Declared).OrderBy(field => field.MetadataToken));

    public static IEnumerable<PropertyInfo> Properties(Type type) =>
        Levels(type).SelectMany(level => level.GetProperties(Declared));

    /// <summary>All code of the type, its base classes and the types nested in them, such as lambdas.</summary>
    public static IEnumerable<MethodBase> Methods(Type type) => Levels(type).SelectMany(MethodsDeclaredIn);

    /// <summary>Whether the method's name says that it only tells something about the object.</summary>
    public static bool IsQuery(MethodBase method) =>
        method.Name.StartsWith("get", StringComparison.OrdinalIgnoreCase) || method.Name is "ToString" or "Equals";

    /// <summary>Every constructor but a record's copy constructor.</summary>
    public static IEnumerable<ConstructorInfo> Constructors(Type type) =>
        type.GetConstructors(Instance).Where(constructor => !IsGenerated(constructor));

    public static ConstructorInfo? ParameterlessConstructor(Type type) =>
        type.GetConstructor(Instance, Type.EmptyTypes);

    public static bool IsGenerated(MemberInfo member) => member.IsDefined(typeof(CompilerGeneratedAttribute), false);

    public static bool Is(this MemberInfo? member, MemberInfo? other) =>
        member is not null && other is not null && member.HasSameMetadataDefinitionAs(other);

    public static FieldInfo? GeneratedFieldOf(PropertyInfo property) =>
        GeneratedField(property.DeclaringType!, property.Name);

    public static FieldInfo? FieldOfAutoAccessor(MethodInfo accessor, string prefix) =>
        accessor.Name.StartsWith(prefix, StringComparison.Ordinal) && IsGenerated(accessor)
            ? GeneratedField(accessor.DeclaringType!, accessor.Name[prefix.Length..])
            : null;

    /// <summary>The auto-property that a field was generated for.</summary>
    public static PropertyInfo? AutoPropertyOf(FieldInfo field) =>
        field.DeclaringType!.GetProperties(Declared).FirstOrDefault(property => field.Is(GeneratedFieldOf(property)));

    /// <summary>The name in the source, also for an auto-property's field and a captured parameter.</summary>
    public static string SourceName(MemberInfo member)
    {
        var name = member.Name.StartsWith('<') ? member.Name[1..member.Name.LastIndexOf('>')] : member.Name;
        return name[(name.LastIndexOf('.') + 1)..];
    }

    /// <summary>
    /// Whether two names differ only by case and a field's prefix, as <c>m_total</c> and <c>Total</c> do.
    /// </summary>
    public static bool NamesMatch(string first, string second) =>
        WithoutPrefix(first).Equals(WithoutPrefix(second), StringComparison.OrdinalIgnoreCase);

    private static IEnumerable<MethodBase> MethodsDeclaredIn(Type type)
    {
        var nested = type.GetNestedTypes(BindingFlags.Public | BindingFlags.NonPublic).SelectMany(MethodsDeclaredIn);
        return [.. type.GetMethods(Declared | BindingFlags.Static), .. Constructors(type), .. nested];
    }

    private static string WithoutPrefix(string name) =>
        name.StartsWith("m_", StringComparison.Ordinal) ? name[2..] : name.TrimStart('_');

    private static FieldInfo? GeneratedField(Type type, string property) =>
        type.GetField($"<{property}>k__BackingField", Declared);
}

using System.Reflection;

namespace Outbox.Payloads;

/// <summary>Finds the instances that a class hands out through static members, as a smart enum does.</summary>
internal static class NamedInstances
{
    private const BindingFlags Static =
        BindingFlags.Static | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly;

    /// <summary>Only for classes that cannot be changed, since every handler shares the instance.</summary>
    public static bool ExistFor(Type type) =>
        type.IsClass
        && FieldsOf(type).Any()
        && !IsOrdinaryValue(type)
        && !Members.Levels(type).SelectMany(level => level.GetMethods(Members.Declared)).Any(IsMutator)
        && !Members.Fields(type).Any(field => field is { IsPublic: true, IsInitOnly: false })
        && !Members.Fields(type).Any(field => IsMutableCollection(field.FieldType));

    public static IEnumerable<T> Of<T>() => FieldsOf(typeof(T)).Select(field => field.GetValue(null)).OfType<T>();

    private static IEnumerable<FieldInfo> FieldsOf(Type type) =>
        Members
            .Levels(type)
            .SelectMany(level => level.GetFields(Static))
            .Where(field => field.IsInitOnly && IsRelated(field.FieldType, type));

    /// <summary>
    /// A copy does as well for a class that anyone can create and that compares by value, such as a record.
    /// </summary>
    private static bool IsOrdinaryValue(Type type) =>
        type.GetConstructors().Length > 0
        && type.GetMethod(nameof(Equals), [typeof(object)])?.DeclaringType != typeof(object);

    private static bool IsRelated(Type fieldType, Type type) =>
        fieldType.IsAssignableTo(type) || Members.Levels(type).Contains(fieldType);

    private static bool IsMutator(MethodInfo method) =>
        method is { IsPublic: true, Name: not "Deconstruct" }
        && method.ReturnType == typeof(void)
        && method.ReturnParameter.GetRequiredCustomModifiers().Length == 0
        && (method.IsSpecialName || MethodCode.WithCallees(method).Any(step => step.StoredField is not null));

    private static bool IsMutableCollection(Type type) =>
        TypeKinds.IsCollection(type)
        && !type.Name.Contains("ReadOnly", StringComparison.Ordinal)
        && !type.Name.Contains("Immutable", StringComparison.Ordinal);
}

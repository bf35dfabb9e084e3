using System.Reflection;
using System.Reflection.Emit;

namespace Outbox.Payloads;

/// <summary>Tells a property that shows a field from one that computes its value.</summary>
internal static class PropertyCode
{
    private static readonly string[] CopyingMethods =
    [
        "AsReadOnly",
        "AsEnumerable",
        "ToList",
        "ToArray",
        "ToHashSet",
        "ToDictionary",
        "Clone",
        "Empty",
        "get_Empty",
        "ToImmutableArray",
        "ToImmutableList",
        ".ctor",
    ];

    /// <summary>The field whose value the getter returns: as it is, or as a view or copy of a collection.</summary>
    public static FieldInfo? FieldShownBy(PropertyInfo property)
    {
        if (property.GetMethod is not { } getter)
        {
            return null;
        }

        if (Members.IsGenerated(getter) && Members.GeneratedFieldOf(property) is { } generated)
        {
            return generated;
        }

        var code = MethodCode.Of(getter);
        var fields = code.Select(step => step.LoadedField)
            .OfType<FieldInfo>()
            .Where(field => !LazyLoading.IsLoader(field.FieldType))
            .Distinct()
            .ToList();
        if (fields is not [var only] || !only.DeclaringType!.IsAssignableFrom(property.DeclaringType))
        {
            return null;
        }

        var otherSteps = code.Where(step => step.LoadedField is null && !step.OnlyMovesValues).ToList();
        var item = TypeKinds.ItemOf(property.PropertyType);
        if (item is not null && item == TypeKinds.ItemOf(only.FieldType))
        {
            return otherSteps.All(step => KeepsItems(step) || LoadsLazily(step)) ? only : null;
        }

        var returnsField = otherSteps.All(LoadsLazily) && property.PropertyType.IsAssignableTo(only.FieldType);
        return returnsField ? only : null;
    }

    /// <summary>Whether the setter does more than assign its value to a field.</summary>
    public static bool SetterHasLogic(PropertyInfo property)
    {
        if (property.SetMethod is not { } setter || Members.IsGenerated(setter))
        {
            return false;
        }

        var code = MethodCode.Of(setter);
        return code.Count(step => !step.OnlyMovesValues && !step.LoadsParameter) > 1;
    }

    /// <summary>Allows wrapping, copying, and replacing null with an empty collection.</summary>
    private static bool KeepsItems(Instruction step)
    {
        if (step.Called is { } method)
        {
            return CopyingMethods.Contains(method.Name) && TypeKinds.IsFramework(method.DeclaringType!);
        }

        var testsForNull = step.Code.Name is "brtrue" or "brtrue.s" or "brfalse" or "brfalse.s" or "dup" or "pop";
        return testsForNull || step.Code == OpCodes.Ldnull || step.Code == OpCodes.Stfld;
    }

    /// <summary>
    /// Allows <c>LazyLoader.Load(this, ref _field)</c>, with the property's name as a further argument.
    /// </summary>
    private static bool LoadsLazily(Instruction step) =>
        step.Code == OpCodes.Ldstr
        || (step.Called?.GetParameters() is [var first, ..] && LazyLoading.IsLoader(first.ParameterType));
}

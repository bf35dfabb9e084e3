using System.Reflection;
using System.Text;

namespace Outbox.Payloads;

/// <summary>
/// Tells whether a class changes the object that one of its fields refers to, as by adding to a list.
/// </summary>
internal static class FieldUse
{
    private static readonly string[] ChangingMethods =
    [
        "Add",
        "Append",
        "Clear",
        "Dequeue",
        "Enqueue",
        "Except",
        "Insert",
        "Intersect",
        "Pop",
        "Push",
        "Remove",
        "Reverse",
        "Sort",
        "TryAdd",
        "TryRemove",
        "Union",
        "set_",
    ];

    public static bool IsChangedInPlace(Type type, FieldInfo field)
    {
        var users = Members
            .Methods(type)
            .Where(method => method is not ConstructorInfo)
            .Where(method => MethodCode.Of(method).Any(step => field.Is(step.LoadedField)));
        if (IsContainer(field.FieldType))
        {
            return users.Any(method => MethodCode.Of(method).Any(ChangesCollection));
        }

        var isMutable = !field.FieldType.IsValueType && Members.Fields(field.FieldType).Any(CanChange);
        return isMutable && !users.All(Members.IsQuery);
    }

    private static bool CanChange(FieldInfo field) => !field.IsInitOnly || TypeKinds.IsCollection(field.FieldType);

    private static bool ChangesCollection(Instruction step) =>
        step.Code.Name!.StartsWith("stelem", StringComparison.Ordinal)
        || step.Code.Name == "ldelema"
        || (step.Called is { } method && ChangesCollection(method));

    private static bool ChangesCollection(MethodBase method) =>
        (method.IsStatic || IsContainer(method.DeclaringType!))
        && ChangingMethods.Any(name => method.Name.StartsWith(name, StringComparison.Ordinal));

    private static bool IsContainer(Type type) => TypeKinds.IsCollection(type) || type == typeof(StringBuilder);
}

using System.Reflection;
using System.Reflection.Emit;

namespace Outbox.Payloads;

/// <summary>One place where a class's code assigns a field.</summary>
/// <param name="Field">The field.</param>
/// <param name="Method">The method or constructor.</param>
/// <param name="Steps">The code since the assignment before it, which includes all that computes the value.</param>
internal sealed record Assignment(FieldInfo Field, MethodBase Method, Instruction[] Steps)
{
    public bool IsInConstructor => Method is ConstructorInfo;

    /// <summary>A variable may have been given its value anywhere in the method.</summary>
    public bool ReadsEnvironment =>
        (Steps.Any(step => step.LoadsVariable) ? MethodCode.Of(Method) : Steps).Any(step => step.ReadsEnvironment);

    /// <summary>Whether it counts, or keeps what another field was, and so depends on how often it has run.</summary>
    public bool KeepsHistory =>
        Steps.Any(step => Field.Is(step.LoadedField)) || Steps is [.., { LoadedField: not null }];

    /// <summary>Whether the value is the same for every instance, as a field initializer's usually is.</summary>
    public bool IsConstant =>
        !ReadsEnvironment
        && !Steps.Any(step => step.LoadsParameter || step.LoadsVariable || step.LoadedField is not null)
        && Steps.Count(step => step.Argument == 0) <= 1;

    public bool CopiesParameter => Steps is [.., { Argument: 0 }, { LoadsParameter: true }];

    public bool AssignsNull => Steps is [.., var last] && last.Code == OpCodes.Ldnull;

    public bool AssignsEmptyCollection =>
        TypeKinds.IsCollection(Field.FieldType)
        && Steps.LastOrDefault(step => step.Called is not null).Called is ConstructorInfo constructor
        && constructor.GetParameters().Length == 0;

    /// <summary>Every assignment in the type's code.</summary>
    public static List<Assignment> AllIn(Type type) => [.. Members.Methods(type).Where(IsWrittenByHand).SelectMany(In)];

    /// <summary>An auto-property's setter counts where it is called.</summary>
    private static bool IsWrittenByHand(MethodBase method) => !(method.IsSpecialName && Members.IsGenerated(method));

    private static IEnumerable<Assignment> In(MethodBase method)
    {
        var code = MethodCode.Of(method);
        var start = 0;
        for (var index = 0; index < code.Length; index++)
        {
            var step = code[index];
            if (step.StoredField is { } field)
            {
                yield return new Assignment(field, method, code[start..index]);
            }
            else if (MayAssignByReference(step, method))
            {
                yield return new Assignment((FieldInfo)step.Member!, method, code[start..(index + 1)]);
            }

            if (step.StoredField is not null || step.ChainsConstructor)
            {
                start = index + 1;
            }
        }
    }

    /// <summary>Getters and the like also take a field's address, but only to call a method of a struct.</summary>
    private static bool MayAssignByReference(Instruction step, MethodBase method) =>
        step.Code == OpCodes.Ldflda && step.Member is FieldInfo { IsInitOnly: false } && !Members.IsQuery(method);
}

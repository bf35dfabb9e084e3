using System.Reflection;
using System.Reflection.Emit;

namespace Outbox.Payloads;

/// <summary>Tells what a constructor does with its arguments.</summary>
internal static class ConstructorCode
{
    /// <summary>
    /// Whether every argument goes straight to a field or a base constructor, as in a positional record.
    /// </summary>
    public static bool OnlyAssigns(MethodBase constructor)
    {
        var code = MethodCode.Of(constructor);
        for (var index = 0; index < code.Length; index++)
        {
            var step = code[index];
            var changesArgument = step.Code == OpCodes.Starg || step.Code == OpCodes.Starg_S;
            if (changesArgument || step.Code == OpCodes.Throw || (step.LoadsParameter && !IsPassedOn(code, index)))
            {
                return false;
            }
        }

        return Chained(constructor).All(OnlyAssigns);
    }

    /// <summary>Whether it gives a set or dictionary a comparer, which replacing that collection would lose.</summary>
    public static bool ChoosesComparer(MethodBase constructor) =>
        MethodCode
            .WithCallees(constructor)
            .SelectMany(step => step.Called?.GetParameters() ?? [])
            .Any(parameter => Comparers.IsComparer(parameter.ParameterType));

    /// <summary>The constructor, and those that it calls through <c>base(...)</c> and <c>this(...)</c>.</summary>
    public static IEnumerable<MethodBase> Chain(MethodBase constructor) =>
        Chained(constructor).SelectMany(Chain).Prepend(constructor);

    private static IEnumerable<MethodBase> Chained(MethodBase constructor) =>
        MethodCode
            .Of(constructor)
            .Where(step => step.ChainsConstructor && !TypeKinds.IsFramework(step.Called!.DeclaringType!))
            .Select(step => step.Called!);

    private static bool IsPassedOn(Instruction[] code, int index)
    {
        var nextUse = code.Skip(index + 1).First(step => !step.LoadsParameter && !IsLiteral(step));
        return nextUse.ChainsConstructor || code[index + 1].StoredField is not null;
    }

    private static bool IsLiteral(Instruction step) =>
        step.Code == OpCodes.Ldstr
        || step.Code == OpCodes.Ldnull
        || step.Code.Name!.StartsWith("ldc.", StringComparison.Ordinal);
}

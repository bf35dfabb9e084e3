using System.Buffers.Binary;
using System.Collections.Concurrent;
using System.Reflection;
using System.Reflection.Emit;

namespace Outbox.Payloads;

/// <summary>
/// Reads a method's compiled code. Names cannot tell which field a property shows, or whether a constructor changes
/// its arguments, and running the method to find out could have effects.
/// </summary>
internal static class MethodCode
{
    private const byte TwoByteCode = 0xFE;

    private static readonly ConcurrentDictionary<MethodBase, Instruction[]> Known = new();

    private static readonly Dictionary<short, OpCode> Codes = typeof(OpCodes)
        .GetFields()
        .Select(field => (OpCode)field.GetValue(null)!)
        .ToDictionary(code => code.Value);

    public static Instruction[] Of(MethodBase method) => Known.GetOrAdd(method, Read);

    /// <summary>The method's code, and that of the application's methods that it calls, a few calls deep.</summary>
    public static IEnumerable<Instruction> WithCallees(MethodBase method, int depth = 2)
    {
        var own = Of(method);
        var callees = own.Select(step => step.Called)
            .OfType<MethodBase>()
            .Where(callee => depth > 0 && callee.DeclaringType is { } type && !TypeKinds.IsFramework(type));
        return own.Concat(callees.SelectMany(callee => WithCallees(callee, depth - 1)));
    }

    private static Instruction[] Read(MethodBase method)
    {
        ReadOnlySpan<byte> rest = BytesOf(method);
        var instructions = new List<Instruction>();
        while (!rest.IsEmpty)
        {
            var code = Codes[rest[0] == TwoByteCode ? BinaryPrimitives.ReadInt16BigEndian(rest) : rest[0]];
            var operand = rest[code.Size..];
            if (code != OpCodes.Nop)
            {
                instructions.Add(new Instruction(code, MemberOf(method, code, operand), ArgumentOf(code, operand)));
            }

            rest = operand[SizeOfOperand(code, operand)..];
        }

        return [.. instructions];
    }

    private static byte[] BytesOf(MethodBase method)
    {
        try
        {
            return method.GetMethodBody()?.GetILAsByteArray() ?? [];
        }
        catch (Exception error) when (IsMissingDependency(error))
        {
            return [];
        }
    }

    private static MemberInfo? MemberOf(MethodBase method, OpCode code, ReadOnlySpan<byte> operand)
    {
        if (code.OperandType is not (OperandType.InlineField or OperandType.InlineMethod))
        {
            return null;
        }

        try
        {
            var token = BinaryPrimitives.ReadInt32LittleEndian(operand);
            var methodArguments = method.IsGenericMethod ? method.GetGenericArguments() : null;
            return method.Module.ResolveMember(token, method.DeclaringType?.GetGenericArguments(), methodArguments);
        }
        catch (Exception error) when (IsMissingDependency(error))
        {
            return null;
        }
    }

    private static bool IsMissingDependency(Exception error) =>
        error is IOException or TypeLoadException or MissingMemberException or ArgumentException;

    private static int ArgumentOf(OpCode code, ReadOnlySpan<byte> operand) =>
        code.Name switch
        {
            "ldarg.0" => 0,
            "ldarg.1" => 1,
            "ldarg.2" => 2,
            "ldarg.3" => 3,
            "ldarg.s" or "ldarga.s" => operand[0],
            "ldarg" or "ldarga" => BinaryPrimitives.ReadUInt16LittleEndian(operand),
            _ => -1,
        };

    private static int SizeOfOperand(OpCode code, ReadOnlySpan<byte> operand) =>
        code.OperandType switch
        {
            OperandType.InlineNone => 0,
            OperandType.ShortInlineBrTarget or OperandType.ShortInlineI or OperandType.ShortInlineVar => 1,
            OperandType.InlineVar => 2,
            OperandType.InlineI8 or OperandType.InlineR => 8,
            OperandType.InlineSwitch => 4 + (4 * BinaryPrimitives.ReadInt32LittleEndian(operand)),
            _ => 4,
        };
}

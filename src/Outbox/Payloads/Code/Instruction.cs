using System.Reflection;
using System.Reflection.Emit;

namespace Outbox.Payloads;

/// <summary>One step of a compiled method.</summary>
/// <param name="Code">The operation.</param>
/// <param name="Member">The field or method that it names, if any.</param>
/// <param name="Argument">The argument that it loads, where 0 is <c>this</c>, or -1.</param>
internal readonly record struct Instruction(OpCode Code, MemberInfo? Member, int Argument)
{
    public bool LoadsParameter => Argument > 0;

    public bool LoadsVariable => Code.Name!.StartsWith("ldloc", StringComparison.Ordinal);

    public MethodBase? Called => Member as MethodBase;

    /// <summary>The instance field that is read, directly or through an auto-property.</summary>
    public FieldInfo? LoadedField =>
        Member switch
        {
            FieldInfo loaded when Code == OpCodes.Ldfld || Code == OpCodes.Ldflda => loaded,
            MethodInfo method => Members.FieldOfAutoAccessor(method, "get_"),
            _ => null,
        };

    /// <summary>The instance field that is assigned, directly or through an auto-property.</summary>
    public FieldInfo? StoredField =>
        Member switch
        {
            FieldInfo stored when Code == OpCodes.Stfld => stored,
            MethodInfo method => Members.FieldOfAutoAccessor(method, "set_"),
            _ => null,
        };

    /// <summary>Whether this is a constructor's call to <c>base(...)</c> or <c>this(...)</c>.</summary>
    public bool ChainsConstructor => Code == OpCodes.Call && Member is ConstructorInfo { DeclaringType.IsClass: true };

    /// <summary>Whether it takes a value from outside the object, such as the time, a new id or a counter.</summary>
    public bool ReadsEnvironment =>
        Member switch
        {
            MethodInfo { IsStatic: true } method => method.GetParameters().Length == 0 && !IsConstant(method.Name),
            FieldInfo { IsStatic: true, IsInitOnly: false } shared => !Members.IsGenerated(shared.DeclaringType!),
            _ => false,
        };

    /// <summary>Whether it only jumps or moves a value about, as debug builds do around every return.</summary>
    public bool OnlyMovesValues =>
        Argument == 0
        || Code.FlowControl is FlowControl.Branch or FlowControl.Return
        || Code == OpCodes.Castclass
        || LoadsVariable
        || Code.Name!.StartsWith("stloc", StringComparison.Ordinal);

    private static bool IsConstant(string method) =>
        method is "Empty" or "get_Empty" or "get_Default" or "get_InvariantCulture" or "get_UTF8"
        || method.StartsWith("get_Ordinal", StringComparison.Ordinal);
}

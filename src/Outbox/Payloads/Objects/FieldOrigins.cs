using System.Reflection;
using System.Reflection.Emit;

namespace Outbox.Payloads;

/// <summary>
/// Tells where the values of a class's private fields come from. A field that reading fills in anyway is not written,
/// which keeps the JSON of such a class to its public members.
/// </summary>
internal sealed class FieldOrigins(Type type, List<StoredMember> members, Construction? standard)
{
    private readonly Lazy<List<Assignment>> _assignments = new(() => Assignment.AllIn(type));

    private bool HasOneConstructor => Members.Constructors(type).Count() == 1;

    /// <summary>Whether the field remembers a result that the class computes again when it is missing.</summary>
    public bool IsCache(FieldInfo field)
    {
        var assignments = To(field).Where(assignment => !assignment.AssignsNull).ToList();
        var inQueries = assignments.FindAll(assignment => Members.IsQuery(assignment.Method));
        if (inQueries.Count == 0 || assignments.Exists(assignment => assignment.CopiesParameter))
        {
            return false;
        }

        if (inQueries.TrueForAll(assignment => assignment.Method.Name == nameof(GetHashCode)))
        {
            return true;
        }

        var canBeUnset = !field.FieldType.IsValueType || Nullable.GetUnderlyingType(field.FieldType) is not null;
        var isComputed = !inQueries.Exists(each => each.ReadsEnvironment || each.AssignsEmptyCollection);
        var isSetElsewhere = assignments.Except(inQueries).Any(each => !each.IsConstant && !IsCleared(each));
        return canBeUnset && isComputed && !isSetElsewhere;
    }

    /// <summary>Whether the constructor and setters that reading calls give the field the value that it had.</summary>
    public bool IsRecomputed(FieldInfo field)
    {
        var assignments = To(field);
        if (standard is null || assignments.Count == 0 || CanBeSetFromOutside(field))
        {
            return false;
        }

        var repeated = assignments.FindAll(IsRepeatedByReading);
        var mayBeFilledLater = StartsEmpty(field) || FieldUse.IsChangedInPlace(type, field);
        return repeated.Count > 0
            && !mayBeFilledLater
            && assignments.Except(repeated).All(other => repeated.Exists(each => IsSameInitializer(each, other)));
    }

    /// <summary>
    /// Whether the field gets a value from the constructor that reading calls, or from an initializer.
    /// </summary>
    public bool IsInitializedBy(ConstructorInfo? constructor, FieldInfo field) =>
        constructor is not null
        && To(field).Exists(assignment => ConstructorCode.Chain(constructor).Any(assignment.Method.Is));

    public bool IsGivenToConstructor(FieldInfo field) =>
        To(field).Exists(assignment => assignment.IsInConstructor && assignment.CopiesParameter);

    public bool IsOnlyEverConstant(FieldInfo field) =>
        To(field) is { Count: > 0 } all && all.TrueForAll(each => each.IsInConstructor && each.IsConstant);

    public bool OnlyCopiesParameters(FieldInfo field) => To(field).TrueForAll(assignment => assignment.CopiesParameter);

    /// <summary>Whether no constructor or setter, which reading may call, gives the field a value.</summary>
    public bool StartsUnset(FieldInfo field) =>
        !Members
            .Methods(type)
            .Where(method => method is ConstructorInfo || members.Exists(member => IsSetterOf(member, method)))
            .SelectMany(method => MethodCode.WithCallees(method))
            .Any(step => field.Is(step.StoredField) || (step.Code == OpCodes.Ldflda && field.Is(step.Member)));

    public bool StartsEmpty(FieldInfo field) =>
        To(field).Exists(assignment => assignment.IsInConstructor)
        && To(field).TrueForAll(assignment => !assignment.IsInConstructor || assignment.AssignsEmptyCollection);

    /// <summary>
    /// Whether the constructor is sure to accept the values of any instance. If it then refuses a payload, no instance
    /// wrote that payload, and the refusal must stand.
    /// </summary>
    public bool ConstructorAcceptsEveryInstance()
    {
        if (standard is not { Constructor: { } constructor } || !HasOneConstructor || ArgumentsChangeLater())
        {
            return false;
        }

        var keepsArguments = standard.Arguments.All(argument =>
            argument?.Field is { } field && To(field).TrueForAll(each => each.CopiesParameter)
        );
        var canBeCopiedWithChanges = standard.Arguments.Any(argument =>
            argument?.Property.AttributeProvider is PropertyInfo { SetMethod.IsPublic: true }
        );
        return keepsArguments
            && !canBeCopiedWithChanges
            && !MethodCode.WithCallees(constructor).Any(step => step.ReadsEnvironment);
    }

    private static bool IsCleared(Assignment assignment) =>
        assignment.Steps is [.., var last] && assignment.Field.Is(last.LoadedField);

    private static bool IsSameInitializer(Assignment first, Assignment second) =>
        first.IsConstant
        && second.IsConstant
        && second.IsInConstructor
        && IsInitializer(first)
        && IsInitializer(second);

    /// <summary>
    /// Initializers come before the call to the base constructor, and are the same in every constructor.
    /// </summary>
    private static bool IsInitializer(Assignment assignment) =>
        MethodCode
            .Of(assignment.Method)
            .TakeWhile(step => !step.ChainsConstructor)
            .Any(step => assignment.Field.Is(step.StoredField));

    private static bool CanBeSetFromOutside(FieldInfo field) =>
        !field.IsInitOnly && (!field.IsPrivate || Members.AutoPropertyOf(field)?.SetMethod is { IsPrivate: false });

    private List<Assignment> To(FieldInfo field) => _assignments.Value.FindAll(each => each.Field.Is(field));

    private bool IsRepeatedByReading(Assignment assignment) =>
        !assignment.ReadsEnvironment && IsRepeatedIn(assignment.Method, assignment, helpersLeft: 2);

    private bool IsRepeatedIn(MethodBase method, Assignment assignment, int helpersLeft)
    {
        if (method is ConstructorInfo)
        {
            // Another constructor could give a shared one different arguments.
            var isCalled =
                standard!.Constructor is { } constructor && ConstructorCode.Chain(constructor).Any(method.Is);
            var getsSameArguments =
                (method.Is(standard.Constructor) || HasOneConstructor)
                && !ArgumentsChangeLater()
                && !HasIgnoredArgument();
            return isCalled && (assignment.IsConstant || getsSameArguments);
        }

        if (members.Exists(member => member.Setter is not null && IsSetterOf(member, method)))
        {
            return !assignment.KeepsHistory;
        }

        var callers = method.IsPrivate && helpersLeft > 0 ? CallersOf(method) : [];
        return callers.Count > 0 && callers.TrueForAll(caller => IsRepeatedIn(caller, assignment, helpersLeft - 1));
    }

    private List<MethodBase> CallersOf(MethodBase method) =>
        [.. Members.Methods(type).Where(caller => MethodCode.Of(caller).Any(step => method.Is(step.Called)))];

    private static bool IsSetterOf(StoredMember member, MethodBase method) =>
        member.Property.AttributeProvider is PropertyInfo property && method.Is(property.SetMethod);

    private bool HasIgnoredArgument() => standard!.Arguments.Contains(null);

    private bool ArgumentsChangeLater() =>
        standard!.Arguments.Any(argument =>
            (argument?.Property.AttributeProvider is PropertyInfo property && HasPublicSet(property))
            || (argument?.Field is { } field && To(field).Exists(assignment => !assignment.IsInConstructor))
        );

    /// <summary>An <c>init</c> accessor differs from <c>set</c> only by a modifier.</summary>
    private static bool HasPublicSet(PropertyInfo property) =>
        property.SetMethod is { IsPublic: true } setter
        && setter.ReturnParameter.GetRequiredCustomModifiers().Length == 0;
}

using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Reads an object in three steps: it collects the stored values, lets the constructor and the setters run, and then
/// puts the values in the fields. So the class sets itself up, and whatever it generates or adjusts is overwritten.
/// </summary>
internal sealed class ObjectRestorer(
    List<StoredMember> members,
    Construction construction,
    HiddenState hidden,
    List<FieldInfo> pendingEvents,
    FieldOrigins origins
)
{
    private readonly bool _hasSetterWithLogic = members.Exists(member => member.SetterHasLogic);

    // Without a constructor, the initializers that would have created these do not run.
    private readonly List<FieldInfo> _uninitializedCollections = construction.Constructor is null
        ? [.. members.Select(each => each.Field).OfType<FieldInfo>().Concat(pendingEvents).Where(origins.StartsEmpty)]
        : [];

    private bool _constructsLast;

    public void Install(JsonTypeInfo contract)
    {
        var isLeftToSerializer = construction.IsLeftToSerializer(contract);
        _constructsLast = !isLeftToSerializer && construction.Arguments.Length > 0;
        foreach (var member in members.Where(IsRead))
        {
            member.Property.Set = (target, value) => Collect(target, member, value);
        }

        if (!isLeftToSerializer)
        {
            var constructor = _constructsLast ? null : construction.Constructor;
            contract.CreateObject = () =>
                constructor?.Invoke(BindingFlags.DoNotWrapExceptions, null, [], null)
                ?? RuntimeHelpers.GetUninitializedObject(contract.Type);
        }

        var applicationsCallback = contract.OnDeserialized;
        contract.OnDeserialized = target =>
        {
            Restore(target, PayloadScope.Current.TakeValues(target));
            applicationsCallback?.Invoke(target);
        };
    }

    private bool IsRead(StoredMember member) =>
        IsArgument(member) ? _constructsLast : member is not { Field: null, Setter: null, StandsInFor: null };

    private bool IsArgument(StoredMember member) => construction.Arguments.Contains(member);

    private static void Collect(object target, StoredMember member, object? value) =>
        PayloadScope.Current.ValuesOf(target)[member] = value;

    private void Restore(object target, Dictionary<StoredMember, object?> values)
    {
        if (_constructsLast)
        {
            Construct(target, values);
        }

        foreach (var (member, value) in values.Where(pair => !IsArgument(pair.Key) && NeedsSetter(pair.Key)))
        {
            CallSetter(target, member, value);
        }

        // Stand-ins go first, so that the field's own value wins when the payload has it.
        foreach (var (member, value) in values.OrderBy(pair => pair.Key.StandsInFor is null))
        {
            if ((member.Field ?? member.StandsInFor) is { } field && !IsFullySetBySetter(member))
            {
                FieldWriter.Write(target, field, value);
            }
        }

        hidden.Helpers.ForEach(field => FieldWriter.CreateHelperIfMissing(target, field));
        foreach (var field in pendingEvents.Where(field => !PendingEventMembers.IsEmpty(field.GetValue(target))))
        {
            FieldWriter.Empty(target, field);
        }

        foreach (var field in _uninitializedCollections.Where(field => field.GetValue(target) is null))
        {
            if (!values.Keys.Any(member => field.Is(member.Field)))
            {
                FieldWriter.Empty(target, field);
            }
        }
    }

    /// <summary>A collection goes straight to its field, where it can keep the comparer that the class chose.</summary>
    private static bool NeedsSetter(StoredMember member) =>
        member.Setter is not null
        && (member.SetterHasLogic || member.Field is null || !TypeKinds.IsCollection(member.Field.FieldType));

    private bool IsFullySetBySetter(StoredMember member) =>
        NeedsSetter(member) && !IsArgument(member) && !_hasSetterWithLogic;

    private void Construct(object target, Dictionary<StoredMember, object?> values)
    {
        var parameters = construction.Constructor!.GetParameters();
        var arguments = new object?[parameters.Length];
        foreach (var parameter in parameters)
        {
            var member = construction.Arguments[parameter.Position];
            var fallback = parameter.HasDefaultValue ? Type.Missing : null;
            arguments[parameter.Position] = member is null ? fallback : values.GetValueOrDefault(member, fallback);
        }

        try
        {
            construction.Constructor.Invoke(target, BindingFlags.DoNotWrapExceptions, null, arguments, null);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            // A rule for new objects, such as "expires in the future", does not hold for one that was stored.
            var missing = construction
                .Arguments.OfType<StoredMember>()
                .FirstOrDefault(member => !values.ContainsKey(member));
            if (missing is not null && !MayBeOmitted(missing))
            {
                throw new JsonException($"The payload has no {missing.Property.Name}. {error.Message}", error);
            }

            if (!CanDoWithoutConstructor(arguments))
            {
                throw;
            }
        }
    }

    private static bool MayBeOmitted(StoredMember member) =>
        member.Property.ShouldSerialize is not null
        || member.Property.Options.DefaultIgnoreCondition != JsonIgnoreCondition.Never;

    private bool CanDoWithoutConstructor(object?[] arguments)
    {
        var lacksBackReference = construction
            .Arguments.Where((member, position) => arguments[position] is null)
            .Any(member => member is not null && !TypeKinds.IsScalar(member.Property.PropertyType));
        return hidden.Recomputed.TrueForAll(origins.IsOnlyEverConstant)
            && (lacksBackReference || !origins.ConstructorAcceptsEveryInstance());
    }

    private static void CallSetter(object target, StoredMember member, object? value)
    {
        try
        {
            member.Setter!(target, value);
        }
        catch (Exception) when (member is { Field: not null, SetterHasLogic: true })
        {
            // A setter may check its value against members that are not restored yet. Its field is set next.
        }
    }
}

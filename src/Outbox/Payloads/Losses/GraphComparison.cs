using System.Collections;
using System.Reflection;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Compares an event with its copy, member by member, apart from what is left out on purpose.</summary>
internal sealed class GraphComparison(Contracts contracts)
{
    private const int MostObjects = 100_000;

    private readonly HashSet<object> _path = new(ReferenceEqualityComparer.Instance);
    private int _compared;

    public List<Loss> Losses { get; } = [];

    public void Compare(object? raised, object? read, Type owner, string member)
    {
        if (raised is null || ReferenceEquals(raised, read) || _path.Contains(raised) || _compared++ > MostObjects)
        {
            return;
        }

        var type = LazyLoading.WithoutProxy(raised.GetType());
        var contract = contracts.Exact(type);
        if (read is null)
        {
            Losses.Add(Loss.Changed(owner, member));
        }
        else if (
            contract.Kind is JsonTypeInfoKind.Enumerable or JsonTypeInfoKind.Dictionary
            && read is IEnumerable items
        )
        {
            CompareItems((IEnumerable)raised, items, owner, member);
        }
        else if (read.GetType() != type && !TextConverters.Has(read.GetType()) && !TypeKinds.IsJson(type))
        {
            Losses.Add(Loss.OtherType(owner, member, type, read.GetType()));
        }
        else if (TypeKinds.IsScalar(type) && Converters.IsBuiltIn(contract.Converter) && !raised.Equals(read))
        {
            Losses.Add(Loss.Changed(owner, member));
        }
        else if (contract.Kind == JsonTypeInfoKind.Object && !TextConverters.Has(read.GetType()))
        {
            _path.Add(raised);
            CompareMembers(raised, read, contract, owner, member);
            _path.Remove(raised);
        }
    }

    private void CompareMembers(object raised, object read, JsonTypeInfo contract, Type owner, string member)
    {
        // A loss inside one of .NET's types is reported for the application's member, where it can be mended.
        var isFramework = TypeKinds.IsFramework(contract.Type);
        if (isFramework && contract.Properties.Count == 0 && contract.Type != typeof(object) && !raised.Equals(read))
        {
            Losses.Add(Loss.Changed(owner, member));
        }

        foreach (var property in contract.Properties.Where(IsState))
        {
            var name = property.AttributeProvider is MemberInfo source ? Members.SourceName(source) : property.Name;
            if (TryGet(property, raised, out var before))
            {
                TryGet(property, read, out var after);
                Compare(before, after, isFramework ? owner : contract.Type, isFramework ? member : name);
            }
        }
    }

    /// <summary>
    /// Computed members follow from the others. In .NET's own types they are all that there is to see.
    /// </summary>
    private static bool IsState(JsonPropertyInfo property)
    {
        var source = property.AttributeProvider as MemberInfo;
        var isRestored = property.Set is not null || property.AssociatedParameter is not null;
        var isFrameworks = source is not null && TypeKinds.IsFramework(source.DeclaringType!);
        var isApplications =
            property.IsExtensionData
            || source?.GetCustomAttribute<JsonIgnoreAttribute>() is { Condition: JsonIgnoreCondition.WhenWriting }
            || (property.CustomConverter is { } converter && converter.GetType().Assembly != typeof(Loss).Assembly);
        return property.Get is not null
            && !isApplications
            && (isRestored || (isFrameworks && TypeKinds.IsScalar(property.PropertyType)));
    }

    private static bool TryGet(JsonPropertyInfo property, object owner, out object? value)
    {
        try
        {
            value = property.Get!(owner);
            return property.ShouldSerialize?.Invoke(owner, value) != false;
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            value = null;
            return false;
        }
    }

    private void CompareItems(IEnumerable raised, IEnumerable read, Type owner, string member)
    {
        if (Comparers.Of(raised) is { } comparer && Comparers.Of(read) is null && !IsForEntities(comparer))
        {
            Losses.Add(Loss.Comparer(owner, member));
        }

        // A query may give other items, or none, when it runs again.
        if (raised.GetType().Namespace == "System.Linq" || raised is IQueryable or IEnumerator)
        {
            return;
        }

        var (before, after) = (ItemsOf(raised), ItemsOf(read));
        if (before.Count != after.Count && contracts.Options.ReferenceHandler is null)
        {
            Losses.Add(Loss.Changed(owner, member));
        }
        else if (before.Count == after.Count && HasOrder(raised) && HasOrder(read))
        {
            before.Zip(after).ToList().ForEach(pair => Compare(pair.First, pair.Second, owner, member));
        }
    }

    /// <summary>EF Core gives navigations a set that compares references.</summary>
    private static bool IsForEntities(object comparer) =>
        comparer.GetType().Name.Contains("ReferenceEquality", StringComparison.Ordinal);

    private static bool HasOrder(IEnumerable collection) =>
        collection.GetType() is var type
        && type.Namespace != "System.Collections.Frozen"
        && type.Name
            is not (
                "ConcurrentBag`1"
                or "ConcurrentDictionary`2"
                or "ImmutableHashSet`1"
                or "ImmutableDictionary`2"
                or "Hashtable"
            );

    private List<object?> ItemsOf(IEnumerable collection) =>
        [.. collection.Cast<object?>().Where(item => !BackReferences.LeadsBack(item, _path))];
}

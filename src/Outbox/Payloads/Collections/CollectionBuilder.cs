using System.Collections;
using System.Collections.Frozen;
using System.Collections.Immutable;
using System.Collections.ObjectModel;
using System.Reflection;
using System.Runtime.CompilerServices;

namespace Outbox.Payloads;

/// <summary>Makes a collection of a given type that lists the given items in the given order.</summary>
internal static class CollectionBuilder
{
    private const BindingFlags Unwrapped = BindingFlags.DoNotWrapExceptions;

    private static readonly MethodInfo BuildOfT = typeof(CollectionBuilder).GetMethod(
        nameof(BuildFrom),
        BindingFlags.NonPublic | BindingFlags.Static
    )!;

    public static object Build(Type type, IEnumerable items, object? comparer = null)
    {
        var build = BuildOfT.MakeGenericMethod(TypeKinds.ItemOf(type) ?? typeof(object));
        return build.Invoke(null, Unwrapped, null, [type, items, comparer], null)
            ?? throw new UnreadableException($"{TypeKinds.NameOf(type)} has no way to be filled with its items")
            {
                LacksInformation = true,
            };
    }

    /// <summary>A stack lists its newest item first, so it is filled from the end.</summary>
    public static bool IsStack(Type type)
    {
        var frameworkType = Members.Levels(type).LastOrDefault()?.BaseType ?? type;
        return frameworkType.Name is "Stack`1" or "ConcurrentStack`1" or "ImmutableStack`1" or "IImmutableStack`1";
    }

    /// <summary>The one field in which an application's own collection class keeps its items.</summary>
    public static FieldInfo? ItemsField(Type type)
    {
        var extendsCollection =
            Members.Levels(type).LastOrDefault()?.BaseType is { } root && TypeKinds.IsCollection(root);
        var fields = Members
            .Fields(type)
            .Where(field => field.FieldType != type && TypeKinds.ItemOf(field.FieldType) == TypeKinds.ItemOf(type))
            .ToList();
        return !extendsCollection && fields is [var only] ? only : null;
    }

    private static object? BuildFrom<T>(Type type, IEnumerable source, object? comparer)
    {
        var items = source.Cast<T>().ToList();
        if (IsStack(type))
        {
            items.Reverse();
        }

        return Standard(type, items, comparer)
            ?? Immutable(type, items, comparer)
            ?? ThroughField(type, items)
            ?? Filled(Create(type, comparer), items)
            ?? ThroughConstructor(type, items)
            ?? ThroughBaseClass(type, items);
    }

    private static object? Standard<T>(Type type, List<T> items, object? comparer)
    {
        if (type.IsAssignableFrom(typeof(List<T>)))
        {
            return items;
        }

        if (type == typeof(T[]))
        {
            return items.ToArray();
        }

        List<Type> candidates = [typeof(HashSet<T>), typeof(ObservableCollection<T>)];
        if (TypeKinds.IsMadeFrom(typeof(T), typeof(KeyValuePair<,>)))
        {
            candidates.Add(typeof(Dictionary<,>).MakeGenericType(typeof(T).GenericTypeArguments));
        }

        return candidates.Find(type.IsAssignableFrom) is { } concrete
            ? Filled(Create(concrete, comparer), items)
            : null;
    }

    /// <summary>Immutable and frozen collections come from a static class of the same name.</summary>
    private static object? Immutable<T>(Type type, List<T> items, object? comparer)
    {
        var isFrozen = type.Namespace == typeof(FrozenSet).Namespace;
        if (!isFrozen && type.Namespace != typeof(ImmutableList).Namespace)
        {
            return null;
        }

        var isDictionary = type.GetInterfaces().Any(each => TypeKinds.IsMadeFrom(each, typeof(IReadOnlyDictionary<,>)));
        var name = type.Name.Split('`')[0][(type.IsInterface ? 1 : 0)..].Replace("ImmutableSet", "ImmutableHashSet");
        var factory = isFrozen
            ? isDictionary
                ? typeof(FrozenDictionary)
                : typeof(FrozenSet)
            : typeof(ImmutableList).Assembly.GetType($"{type.Namespace}.{name}")!;
        object?[] arguments =
            isFrozen ? [items, comparer]
            : comparer is null ? [items]
            : [comparer, items];
        var typeArguments = isDictionary ? typeof(T).GenericTypeArguments : [typeof(T)];
        return factory
            .GetMethods()
            .Where(method => method.Name == (isFrozen ? $"To{factory.Name}" : "CreateRange"))
            .Where(method => method.GetGenericArguments().Length == typeArguments.Length)
            .Select(method => method.MakeGenericMethod(typeArguments))
            .FirstOrDefault(method => Accepts(method, arguments))
            ?.Invoke(null, Unwrapped, null, arguments, null);
    }

    private static object? ThroughField<T>(Type type, List<T> items)
    {
        // With a second collection, such as an index, only the class's own code can keep the two in step.
        var collections = Members.Fields(type).Count(field => TypeKinds.IsCollection(field.FieldType));
        if (type.IsAbstract || collections != 1 || ItemsField(type) is not { } field)
        {
            return null;
        }

        var collection = Create(type, null) ?? RuntimeHelpers.GetUninitializedObject(type);
        FieldWriter.Write(collection, field, items);
        return collection;
    }

    private static object? ThroughConstructor<T>(Type type, List<T> items)
    {
        foreach (var constructor in type.IsAbstract ? [] : Members.Constructors(type))
        {
            if (
                constructor.GetParameters() is [var only]
                && TypeKinds.ItemOf(only.ParameterType) == typeof(T)
                && Standard(only.ParameterType, items, null) is { } argument
            )
            {
                return constructor.Invoke(Unwrapped, null, [argument], null);
            }
        }

        return null;
    }

    /// <summary>For a class that extends a list, and whose own constructors all ask for more than the items.</summary>
    private static object? ThroughBaseClass<T>(Type type, List<T> items)
    {
        var root = Members.Levels(type).LastOrDefault()?.BaseType;
        if (type.IsAbstract || root is null || !TypeKinds.IsCollection(root))
        {
            return null;
        }

        var collection = RuntimeHelpers.GetUninitializedObject(type);
        if (Members.ParameterlessConstructor(root) is { } parameterless)
        {
            parameterless.Invoke(collection, null);
            return Filled(collection, items);
        }

        var wrapping = Members.Constructors(root).FirstOrDefault(constructor => Accepts(constructor, [items]));
        wrapping?.Invoke(collection, [items]);
        return wrapping is null ? null : collection;
    }

    private static object? Create(Type type, object? comparer)
    {
        object?[] arguments = comparer is null ? [] : [comparer];
        var constructors = type.IsAbstract ? [] : Members.Constructors(type);
        return constructors.FirstOrDefault(each => Accepts(each, arguments))?.Invoke(Unwrapped, null, arguments, null)
            ?? (comparer is null ? null : Create(type, null));
    }

    private static object? Filled<T>(object? collection, List<T> items)
    {
        if (collection is ICollection<T> { IsReadOnly: false } standard)
        {
            standard.Clear();
            items.ForEach(standard.Add);
            return collection;
        }

        var add = collection
            ?.GetType()
            .GetMethods()
            .FirstOrDefault(method =>
                method.Name is "Add" or "Enqueue" or "Push"
                && method.ReturnType != collection.GetType()
                && method.GetParameters() is [var only]
                && only.ParameterType == typeof(T)
            );
        items.ForEach(item => add?.Invoke(collection, Unwrapped, null, [item], null));
        return add is null ? null : collection;
    }

    private static bool Accepts(MethodBase method, object?[] arguments)
    {
        var parameters = method.GetParameters();
        return parameters.Length == arguments.Length
            && parameters
                .Zip(arguments)
                .All(pair => pair.Second is null || pair.First.ParameterType.IsInstanceOfType(pair.Second));
    }
}

using System.Collections;
using System.Collections.Concurrent;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Chooses a converter for the collections that System.Text.Json refuses, cannot read, or reads backwards.
/// </summary>
internal static class CollectionConverters
{
    private static readonly Type[] ReadableInterfaces =
    [
        typeof(IEnumerable<>),
        typeof(ICollection<>),
        typeof(IList<>),
        typeof(IReadOnlyCollection<>),
        typeof(IReadOnlyList<>),
        typeof(ISet<>),
        typeof(IDictionary<,>),
        typeof(IReadOnlyDictionary<,>),
    ];

    private static readonly Type[] ReadableQueues = [typeof(Queue<>), typeof(ConcurrentQueue<>)];

    public static JsonConverter? For(JsonTypeInfo contract, Contracts contracts)
    {
        var type = contract.Type;
        if (type.IsArray && type.GetArrayRank() > 1 && Converters.IsBuiltIn(contract.Converter))
        {
            return Converters.Create(typeof(GridConverter<,>), [type, type.GetElementType()!]);
        }

        var isCollection = contract.Kind is JsonTypeInfoKind.Enumerable or JsonTypeInfoKind.Dictionary;
        if (!isCollection || TypeKinds.ItemOf(type) is not { } item)
        {
            return null;
        }

        var isDictionary = contract.Kind == JsonTypeInfoKind.Dictionary;
        var hasComplexKeys = isDictionary && !CanBePropertyName(contract.KeyType!, contracts);
        if (!hasComplexKeys && IsReadable(contract, item) && CollectionState.Of(type).Count == 0)
        {
            return null;
        }

        return Converters.Create(typeof(CollectionConverter<,>), [type, item], contracts, hasComplexKeys);
    }

    private static bool IsReadable(JsonTypeInfo contract, Type item)
    {
        var type = contract.Type;
        if (CollectionBuilder.IsStack(type))
        {
            return false;
        }

        if (type.IsArray || type.Namespace is "System.Collections.Immutable" or "Microsoft.FSharp.Collections")
        {
            return true;
        }

        if (type.IsInterface)
        {
            return ReadableInterfaces.Any(definition => TypeKinds.IsMadeFrom(type, definition));
        }

        var canAdd =
            type.IsAssignableTo(typeof(ICollection<>).MakeGenericType(item))
            || type.IsAssignableTo(typeof(IList))
            || ReadableQueues.Any(queue => type.IsAssignableTo(queue.MakeGenericType(item)));
        return contract.CreateObject is not null && canAdd && !type.IsValueType;
    }

    private static bool CanBePropertyName(Type key, Contracts contracts)
    {
        if (TypeKinds.IsScalar(key) || key == typeof(object))
        {
            return true;
        }

        var unamended = contracts.Unamended(key);
        var write = unamended.Converter.GetType().GetMethod(nameof(JsonConverter<>.WriteAsPropertyName));
        return unamended.Kind == JsonTypeInfoKind.None
            && write?.DeclaringType?.Assembly != typeof(JsonSerializer).Assembly;
    }
}

using System.Collections.Concurrent;
using System.Reflection;
using System.Text.Json.Serialization.Metadata;
using Microsoft.EntityFrameworkCore.Infrastructure;

namespace Outbox.Payloads;

/// <summary>
/// Keeps an entity from loading its navigations while it is written, whichever context it came from.
/// It covers EF Core's three ways: proxies, an injected <see cref="ILazyLoader"/>, and an injected delegate.
/// </summary>
internal static class LazyLoading
{
    private static readonly Action<object, string> LoadNothing = (_, _) => { };
    private static readonly ConcurrentDictionary<Type, PropertyInfo?> ProxyLoaders = new();

    public static bool IsLoader(Type type) => type == typeof(ILazyLoader) || type == typeof(Action<object, string>);

    /// <summary>What stands in for a loader in an entity that has no context.</summary>
    public static object? IdleLoader(Type type) => type == typeof(ILazyLoader) ? null : LoadNothing;

    /// <summary>The application's class that a proxy stands for, or else the type itself.</summary>
    public static Type WithoutProxy(Type type) =>
        type.Namespace == "Castle.Proxies" && type.BaseType != typeof(object) ? type.BaseType! : type;

    public static void Apply(JsonTypeInfo contract)
    {
        foreach (var loader in contract.Properties.Where(IsLoaderService).ToList())
        {
            contract.Properties.Remove(loader);
        }

        var fields = Members.Fields(contract.Type).Where(field => IsLoader(field.FieldType)).ToList();
        if (fields.Count == 0 && !MayBeProxied(contract.Type))
        {
            return;
        }

        var before = contract.OnSerializing;
        contract.OnSerializing = entity =>
        {
            fields.ForEach(field => Suspend(entity, field));
            SuspendProxy(entity);
            before?.Invoke(entity);
        };
    }

    private static bool IsLoaderService(JsonPropertyInfo property) => property.PropertyType == typeof(ILazyLoader);

    private static bool MayBeProxied(Type type) =>
        !type.IsSealed
        && type.GetProperties().Any(property => property.GetMethod is { IsVirtual: true, IsFinal: false });

    private static void Suspend(object entity, FieldInfo field)
    {
        var idle = IdleLoader(field.FieldType);
        if (field.GetValue(entity) is { } loader && loader != idle)
        {
            field.SetValue(entity, idle);
            PayloadScope.Current.OnExit(() => field.SetValue(entity, loader));
        }
    }

    private static void SuspendProxy(object entity)
    {
        var property = ProxyLoaders.GetOrAdd(entity.GetType(), type =>
            type.GetInterface("IProxyLazyLoader")?.GetProperty("LazyLoader")
        );
        if (property?.GetValue(entity) is { } loader)
        {
            property.SetValue(entity, null);
            PayloadScope.Current.OnExit(() => property.SetValue(entity, loader));
        }
    }
}

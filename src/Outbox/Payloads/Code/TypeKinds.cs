using System.Collections;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Outbox.Payloads;

/// <summary>Sorts types into the few kinds that payloads treat differently.</summary>
internal static class TypeKinds
{
    private static readonly string[] FrameworkNames =
    [
        "System",
        "mscorlib",
        "netstandard",
        "FSharp.Core",
        "Microsoft.AspNetCore",
        "Microsoft.CSharp",
        "Microsoft.EntityFrameworkCore",
        "Microsoft.Extensions",
        "Microsoft.VisualBasic",
        "Microsoft.Win32",
    ];

    private static readonly HashSet<Type> Scalars =
    [
        typeof(string),
        typeof(decimal),
        typeof(Guid),
        typeof(DateTime),
        typeof(DateTimeOffset),
        typeof(DateOnly),
        typeof(TimeOnly),
        typeof(TimeSpan),
        typeof(Uri),
        typeof(Version),
        typeof(Half),
        typeof(Int128),
        typeof(UInt128),
        typeof(bool),
        typeof(char),
        typeof(byte),
        typeof(sbyte),
        typeof(short),
        typeof(ushort),
        typeof(int),
        typeof(uint),
        typeof(long),
        typeof(ulong),
        typeof(float),
        typeof(double),
    ];

    public static IReadOnlyCollection<Type> ScalarTypes => Scalars;

    public static bool IsFramework(Type type) => IsFramework(type.Assembly.FullName!.Split(',')[0]);

    public static bool IsFramework(string assemblyName) =>
        FrameworkNames.Any(name =>
            assemblyName == name || assemblyName.StartsWith($"{name}.", StringComparison.Ordinal)
        );

    /// <summary>Whether values of the type are one JSON string, number or boolean.</summary>
    public static bool IsScalar(Type type)
    {
        var plain = Nullable.GetUnderlyingType(type) ?? type;
        return plain.IsEnum || Scalars.Contains(plain);
    }

    public static bool IsCollection(Type type) => type != typeof(string) && type.IsAssignableTo(typeof(IEnumerable));

    /// <summary>
    /// What a generic collection holds. For a dictionary that is a <see cref="KeyValuePair{TKey, TValue}"/>.
    /// </summary>
    public static Type? ItemOf(Type type) =>
        type == typeof(string)
            ? null
            : type.GetInterfaces().Prepend(type).FirstOrDefault(IsEnumerableOfT)?.GenericTypeArguments[0];

    public static bool IsMadeFrom(Type type, Type definition) =>
        type.IsGenericType && type.GetGenericTypeDefinition() == definition;

    /// <summary>Whether the type holds values, as opposed to code, a service or a resource of this process.</summary>
    public static bool IsData(Type type)
    {
        if (IsScalar(type) || TextConverters.Has(type) || IsJson(type) || type == typeof(object))
        {
            return true;
        }

        if (type.IsPointer || type.IsFunctionPointer || type.IsAssignableTo(typeof(Delegate)) || IsDisposable(type))
        {
            return false;
        }

        if (type.IsArray)
        {
            return IsData(type.GetElementType()!);
        }

        var isContainer =
            IsCollection(type) || type.IsValueType || type.Name.StartsWith("Tuple`", StringComparison.Ordinal);
        return !IsFramework(type) || (isContainer && type.IsGenericType && type.GenericTypeArguments.All(IsData));
    }

    public static bool IsJson(Type type) => type == typeof(JsonElement) || type.IsAssignableTo(typeof(JsonNode));

    /// <summary>The name that messages use, such as <c>Page&lt;Order&gt;</c>.</summary>
    public static string NameOf(Type type) =>
        type.IsGenericType
            ? $"{type.Name.Split('`')[0]}<{string.Join(", ", type.GetGenericArguments().Select(NameOf))}>"
            : type.Name;

    private static bool IsDisposable(Type type) =>
        type.IsAssignableTo(typeof(IDisposable)) || type.IsAssignableTo(typeof(IAsyncDisposable));

    private static bool IsEnumerableOfT(Type type) => IsMadeFrom(type, typeof(IEnumerable<>));
}

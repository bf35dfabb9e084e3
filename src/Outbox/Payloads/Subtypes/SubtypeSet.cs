using System.Collections.Concurrent;
using System.Reflection;

namespace Outbox.Payloads;

/// <summary>
/// The closed set of types that a member of one declared type may hold, and their names. A name is only ever looked up
/// in this set, and never given to the runtime to load. It is the type's short name, or its full name if two share one.
/// </summary>
internal sealed class SubtypeSet
{
    private const int LongestName = 512;

    private static readonly Type[] StandardArguments =
    [
        .. TypeKinds.ScalarTypes,
        typeof(object),
        typeof(Nullable<>),
        typeof(List<>),
        typeof(IReadOnlyList<>),
        typeof(IReadOnlyCollection<>),
        typeof(IEnumerable<>),
        typeof(HashSet<>),
        typeof(Dictionary<,>),
        typeof(ValueTuple<,>),
        typeof(ValueTuple<,,>),
    ];

    private readonly Type _declared;
    private readonly Lazy<ILookup<string, Type>> _subtypes;
    private readonly Lazy<ILookup<string, Type>> _arguments;
    private readonly ConcurrentDictionary<Type, string?> _names = new();
    private readonly ConcurrentDictionary<string, Type> _found = new();

    /// <param name="declared">The member's type.</param>
    /// <param name="home">The assembly that declares the member, which counts as the application's own.</param>
    public SubtypeSet(Type declared, Assembly home)
    {
        _declared = declared;
        _subtypes = new(() => ByName(Candidates(declared, home).Where(IsSubtype).Where(CanBeNamed)));
        _arguments = new(() =>
            ByName(
                ApplicationAssemblies
                    .OwnTypes(home)
                    .Where(CanBeNamed)
                    .Concat(StandardArguments)
                    .Concat(ArgumentsOf(declared))
            )
        );
    }

    public IEnumerable<Type> Types => _subtypes.Value.SelectMany(types => types);

    public string? NameOf(Type type) => _names.GetOrAdd(type, static (type, set) => set.Name(type), this);

    public Type? Find(string name)
    {
        if (_found.TryGetValue(name, out var known))
        {
            return known;
        }

        var type = name.Length <= LongestName ? Parse(name, _subtypes.Value) : null;
        return type is not null && type.IsAssignableTo(_declared) ? _found[name] = type : null;
    }

    /// <summary>Too many packages implement .NET's own types for those to make a closed set.</summary>
    private static IEnumerable<Type> Candidates(Type declared, Assembly home) =>
        TypeKinds.IsFramework(declared)
            ? ApplicationAssemblies.OwnTypes(home)
            : ApplicationAssemblies.TypesThatCanExtend(declared.Assembly);

    private bool CanBeNamed(Type type) =>
        !type.Name.StartsWith("<>", StringComparison.Ordinal)
        && (TypeKinds.IsData(type) || (!TypeKinds.IsFramework(_declared) && !TypeKinds.IsData(_declared)));

    private static IEnumerable<Type> ArgumentsOf(Type type) => type.GenericTypeArguments.SelectMany(PartsOf);

    private static IEnumerable<Type> PartsOf(Type type) =>
        type.IsArray ? PartsOf(type.GetElementType()!) : ArgumentsOf(type).Prepend(DefinitionOf(type));

    private static Type DefinitionOf(Type type) => type.IsGenericType ? type.GetGenericTypeDefinition() : type;

    private static ILookup<string, Type> ByName(IEnumerable<Type> types) =>
        types.Distinct().ToLookup(type => ShortName(type));

    // Types that are local to a file have a compiler's prefix, such as <Orders>F1A2__Card.
    private static string ShortName(Type type) => type.Name.Split('`')[0].Split("__")[^1];

    private static string FullName(Type type) =>
        $"{(type.DeclaringType is { } outer ? FullName(outer) : type.Namespace)}.{ShortName(type)}";

    private bool IsSubtype(Type type)
    {
        if (type.IsAbstract || type == DefinitionOf(_declared))
        {
            return false;
        }

        return type.IsGenericTypeDefinition
            ? Ancestors(type).Any(ancestor => DefinitionOf(ancestor) == DefinitionOf(_declared))
            : type.IsAssignableTo(_declared);
    }

    private static IEnumerable<Type> Ancestors(Type type) =>
        type.BaseType is { } parent ? Ancestors(parent).Append(parent).Concat(type.GetInterfaces()) : [];

    private string? Name(Type type)
    {
        var name = Format(type, _subtypes.Value);
        return Find(name) == type ? name : null;
    }

    private string Format(Type type, ILookup<string, Type> known)
    {
        if (type.IsSZArray)
        {
            return $"{Format(type.GetElementType()!, known)}[]";
        }

        var arity = type.GenericTypeArguments.Length;
        var isShared = known[ShortName(type)].Count(each => each.GetGenericArguments().Length == arity) > 1;
        var name = isShared ? FullName(DefinitionOf(type)) : ShortName(type);
        var arguments = type.GenericTypeArguments.Select(argument => Format(argument, _arguments.Value));
        return arity == 0 ? name : $"{name}<{string.Join(',', arguments)}>";
    }

    private Type? Parse(string name, ILookup<string, Type> known)
    {
        if (name.EndsWith("[]", StringComparison.Ordinal))
        {
            return known == _subtypes.Value ? null : Parse(name[..^2], known)?.MakeArrayType();
        }

        var open = name.EndsWith('>') ? name.IndexOf('<') : -1;
        var head = open < 0 ? name : name[..open];
        var arguments = open < 0 ? [] : Split(name[(open + 1)..^1]).ConvertAll(each => Parse(each, _arguments.Value));
        var matches = known[head[(head.LastIndexOf('.') + 1)..]]
            .Where(type => type.GetGenericArguments().Length == arguments.Count)
            .Where(type => !head.Contains('.') || FullName(type) == head)
            .ToList();
        if (matches is not [var only] || arguments.Contains(null))
        {
            return null;
        }

        try
        {
            return arguments.Count == 0 ? only : only.MakeGenericType([.. arguments.OfType<Type>()]);
        }
        catch (ArgumentException)
        {
            // The arguments do not meet the type's constraints.
            return null;
        }
    }

    private static List<string> Split(string arguments)
    {
        var (parts, start, depth) = (new List<string>(), 0, 0);
        for (var index = 0; index < arguments.Length; index++)
        {
            depth += arguments[index] switch
            {
                '<' => 1,
                '>' => -1,
                _ => 0,
            };
            if (depth == 0 && arguments[index] == ',')
            {
                parts.Add(arguments[start..index]);
                start = index + 1;
            }
        }

        return [.. parts, arguments[start..]];
    }
}

using System.Collections.Concurrent;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// The contracts of one set of options. Each starts as the application's resolver made it, and is amended only where
/// something would not come back. A type with a converter of the application's is never touched.
/// </summary>
internal sealed class Contracts(
    JsonSerializerOptions options,
    IJsonTypeInfoResolver resolver,
    LossReport losses,
    bool isGuarded
)
{
    /// <summary>For private fields and derived types, which a source-generated context does not list.</summary>
    private static readonly DefaultJsonTypeInfoResolver Reflection = new();

    private readonly ConcurrentDictionary<Type, JsonTypeInfo> _exact = new();
    private readonly ConcurrentDictionary<Type, JsonTypeInfo> _roots = new();
    private readonly ConcurrentDictionary<(Type, string), JsonTypeInfo> _tagged = new();
    private readonly ConcurrentDictionary<Type, bool> _listed = new();

    public JsonSerializerOptions Options => options;

    /// <summary>For a member of this declared type, whose value may be of a derived one.</summary>
    public JsonTypeInfo Member(Type type)
    {
        var contract = Amended(type);
        if (Nullable.GetUnderlyingType(type) is not null)
        {
            return contract;
        }

        var converter = SubtypeContracts.ConverterFor(contract, this) ?? ConverterFor(contract);
        var isPlainObject =
            contract is { Kind: JsonTypeInfoKind.Object, PolymorphismOptions: null }
            && options.ReferenceHandler is null;
        if (isPlainObject && NamedInstances.ExistFor(type) && !IsListedAsDerived(type))
        {
            converter = Converters.Create(typeof(NamedInstanceConverter<>), [type], this, converter);
        }

        SubtypeContracts.UseBuiltInPolymorphism(contract, this);
        converter = isGuarded ? GuardedWriting.ForCollection(contract, this, converter) : converter;
        return converter is null ? contract : Converters.ContractOf(converter, options);
    }

    /// <summary>For a value known to be of this very type, such as the event itself.</summary>
    public JsonTypeInfo Root(Type type) => _roots.GetOrAdd(type, static (type, self) => self.CreateRoot(type), this);

    /// <summary>As <see cref="Root"/>, without this library's converter for the type, which builds on it.</summary>
    public JsonTypeInfo Exact(Type type) => _exact.GetOrAdd(type, static (type, self) => self.Amended(type), this);

    /// <summary>As <see cref="Exact"/>, with the type's name as the first property.</summary>
    public JsonTypeInfo Tagged(Type type, string name) => _tagged.GetOrAdd((type, name), _ =>
        {
            var contract = Amended(type);
            TypeTag.AddTo(contract, name);
            return contract;
        });

    public JsonTypeInfo Unamended(Type type) =>
        resolver.GetTypeInfo(type, options) ?? Reflection.GetTypeInfo(type, options);

    /// <summary>Whether the application's own polymorphism, by attribute or by resolver, covers the type.</summary>
    public bool IsListedAsDerived(Type type) =>
        _listed.GetOrAdd(type, _ =>
            Members
                .Levels(type)
                .Skip(1)
                .Concat(type.GetInterfaces().Where(each => !TypeKinds.IsFramework(each)))
                .SelectMany(ancestor =>
                    resolver.GetTypeInfo(ancestor, options)?.PolymorphismOptions?.DerivedTypes ?? []
                )
                .Any(derived => derived.DerivedType == type)
        );

    private JsonTypeInfo CreateRoot(Type type) =>
        ConverterFor(Exact(type)) is { } converter ? Converters.ContractOf(converter, options) : Exact(type);

    private JsonConverter? ConverterFor(JsonTypeInfo contract) =>
        Converters.IsBuiltIn(contract.Converter) && contract.PolymorphismOptions is null
            ? TextConverters.For(contract.Type, this) ?? CollectionConverters.For(contract, this)
            : null;

    private JsonTypeInfo Amended(Type type)
    {
        var contract = Unamended(type);
        if (contract.Kind != JsonTypeInfoKind.Object || Nullable.GetUnderlyingType(type) is not null)
        {
            return contract;
        }

        if (!type.IsAbstract && !TypeKinds.IsFramework(type) && !Members.IsGenerated(type))
        {
            ObjectContract.Apply(contract, losses);
        }

        LazyLoading.Apply(contract);
        ObjectMembers.Apply(contract, this);
        if (isGuarded)
        {
            GuardedWriting.Apply(contract);
        }

        return contract;
    }
}

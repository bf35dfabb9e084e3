using System.Runtime.CompilerServices;
using System.Text.Json;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>
/// Gives System.Text.Json the amended contracts, also for a copy of the options that a converter makes.
/// </summary>
internal sealed class ContractResolver(IJsonTypeInfoResolver applications, LossReport losses, bool isGuarded)
    : IJsonTypeInfoResolver
{
    private readonly ConditionalWeakTable<JsonSerializerOptions, Contracts> _byOptions = [];

    public static Contracts Amend(JsonSerializerOptions standard, LossReport losses, bool isGuarded)
    {
        var resolver = new ContractResolver(standard.TypeInfoResolver!, losses, isGuarded);
        var options = new JsonSerializerOptions(standard) { TypeInfoResolver = resolver };
        options.MakeReadOnly();
        return resolver.For(options);
    }

    public JsonTypeInfo GetTypeInfo(Type type, JsonSerializerOptions options) => For(options).Member(type);

    private Contracts For(JsonSerializerOptions options) =>
        _byOptions.GetValue(options, _ => new Contracts(options, applications, losses, isGuarded));
}

using System.Reflection;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;

namespace Outbox.Payloads;

/// <summary>Makes generic converters, and their contracts, for types that are only known at run time.</summary>
internal static class Converters
{
    private static readonly MethodInfo CreateValueInfo = typeof(JsonMetadataServices).GetMethod(
        nameof(JsonMetadataServices.CreateValueInfo)
    )!;

    public static JsonConverter Create(Type definition, Type[] typeArguments, params object?[] arguments) =>
        (JsonConverter)Activator.CreateInstance(definition.MakeGenericType(typeArguments), arguments)!;

    public static JsonTypeInfo ContractOf(JsonConverter converter, JsonSerializerOptions options) =>
        (JsonTypeInfo)CreateValueInfo.MakeGenericMethod(converter.Type!).Invoke(null, [options, converter])!;

    public static bool IsBuiltIn(JsonConverter converter) =>
        converter.GetType().Assembly == typeof(JsonSerializer).Assembly;
}

using System.Collections;
using System.Globalization;
using System.Net;
using System.Reflection;
using System.Text.Json;

namespace Outbox.Tests.Payloads;

/// <summary>Marks a field that is not meant to arrive, such as a cache or an entity's pending events.</summary>
[AttributeUsage(AttributeTargets.Field)]
internal sealed class NotComparedAttribute : Attribute;

/// <summary>
/// Describes an object by its type and every field, so that tests compare more than a serializer sees.
/// </summary>
internal static class State
{
    public static string Of(object value) =>
        value switch
        {
            null => "null",
            Delegate or Lock => value.GetType().Name,
            JsonElement json => $"json {json}",
            DateTime time => time.ToString("O"),
            IPAddress address => $"address {address}",
            string text => $"'{text}'",
            IEnumerable items => $"[{string.Join(", ", items.Cast<object>().Select(Of))}]{OwnFields(value)}",
            _ when IsOwn(value.GetType()) => $"{value.GetType().FullName.Split('[')[0]}{OwnFields(value)}",
            _ when value.GetType().IsGenericType => Describe(value, Fields(value.GetType())),
            _ => $"{value.GetType().Name} {Convert.ToString(value, CultureInfo.InvariantCulture)}",
        };

    private static bool IsOwn(Type type) =>
        type.Namespace?.StartsWith("Outbox", StringComparison.Ordinal) == true && !type.IsEnum;

    private static string OwnFields(object value)
    {
        var fields = Fields(value.GetType()).Where(field => IsOwn(field.DeclaringType)).ToList();
        return fields.Count == 0 ? "" : Describe(value, fields);
    }

    private static string Describe(object value, IEnumerable<FieldInfo> fields) =>
        $"{{{string.Join(", ", fields.Select(field => $"{field.Name}: {Of(field.GetValue(value))}"))}}}";

    private static IEnumerable<FieldInfo> Fields(Type type) =>
        type is null
            ? []
            : type.GetFields(
                    BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly
                )
                .Where(field => !field.IsDefined(typeof(NotComparedAttribute)))
                .Concat(Fields(type.BaseType));
}

using System.Collections;
using System.Globalization;
using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text;
using Outbox.Common;

namespace Outbox.Sagas;

/// <summary>
/// Turns an id into the text that is stored. Open sagas are found by that text, so these rules must never change. They
/// depend on no culture and no type's name, and an id gives the same text as a type that wraps it.
/// </summary>
internal static class SagaIds
{
    /// <summary>PostgreSQL cannot index much more.</summary>
    private const int MostBytesWithTenant = 2400;

    private const int DeepestWrapping = 4;

    /// <exception cref="ArgumentException">It is empty, too long, or of a type that has no stable text.</exception>
    public static string ToText(object? id, string? tenant)
    {
        var text = InputLimits.CheckText(Format(id, 0), "The id")!;
        return Encoding.UTF8.GetByteCount(text) + Encoding.UTF8.GetByteCount(tenant ?? "") <= MostBytesWithTenant
            ? text
            : throw new ArgumentException(
                $"The id and the tenant take more than {MostBytesWithTenant} bytes together."
            );
    }

    private static string Format(object? id, int depth)
    {
        var text = id switch
        {
            null => null,
            string given => given,
            byte[] bytes => Convert.ToHexStringLower(bytes),
            decimal number => number.ToString("0.############################", CultureInfo.InvariantCulture),
            DateTimeOffset time => Format(time.UtcDateTime, depth),
            DateTime time => time.ToString("yyyy-MM-ddTHH:mm:ss.FFFFFFF", CultureInfo.InvariantCulture),
            DateOnly or TimeOnly => ((IFormattable)id).ToString("O", CultureInfo.InvariantCulture),
            ITuple tuple => Join(Enumerable.Range(0, tuple.Length).Select(i => tuple[i]), depth),
            IEnumerable => throw Unusable(id),
            IFormattable formattable => formattable.ToString(null, CultureInfo.InvariantCulture),
            _ => FormatObject(id, depth),
        };
        var isEmpty = string.IsNullOrWhiteSpace(text) || text == "00000000-0000-0000-0000-000000000000";
        return isEmpty
            ? throw new ArgumentException($"The id is empty: {(text is null ? "null" : $"'{text}'")}.")
            : text!;
    }

    /// <summary>
    /// A generated ToString names the type, and the default one would make all ids of a type the same. So unless it is
    /// written by hand, the id is its properties.
    /// </summary>
    private static string? FormatObject(object id, int depth)
    {
        var type = id.GetType();
        var toString = type.GetMethod(nameof(ToString), Type.EmptyTypes)!;
        var isGenerated = IsGenerated(toString) || IsGenerated(type);
        if (!isGenerated && toString.DeclaringType != typeof(object) && toString.DeclaringType != typeof(ValueType))
        {
            return id.ToString();
        }

        var properties = type.GetProperties(BindingFlags.Instance | BindingFlags.Public)
            .Where(property => property.GetIndexParameters().Length == 0)
            .OrderBy(property => property.MetadataToken)
            .ToList();
        if (properties.Find(property => property.Name == "Value") is { } wrapped && !IsComposite(properties))
        {
            properties = [wrapped];
        }

        var isUsable = depth < DeepestWrapping && (properties.Count == 1 || (isGenerated && properties.Count > 1));
        return isUsable ? Join(properties.Select(property => property.GetValue(id)), depth) : throw Unusable(id);
    }

    /// <summary>A wrapper may have computed properties beside its value, such as <c>IsEmpty</c>.</summary>
    private static bool IsComposite(List<PropertyInfo> properties) =>
        properties.Count(property => IsGenerated(property.GetMethod!) || IsGenerated(property.DeclaringType!)) > 1;

    private static string Join(IEnumerable<object?> values, int depth)
    {
        var parts = values.Select(value => Format(value, depth + 1)).ToList();
        return parts is [var only] ? only : string.Join(',', parts.Select(Escape));
    }

    private static string Escape(string part) =>
        part.Replace(@"\", @"\\", StringComparison.Ordinal).Replace(",", @"\,", StringComparison.Ordinal);

    private static bool IsGenerated(MemberInfo member) => member.IsDefined(typeof(CompilerGeneratedAttribute), false);

    private static ArgumentException Unusable(object id) =>
        new(
            $"The type {Names.Of(id.GetType())} cannot be an id. "
                + "Give a string, a number, a Guid, a type that wraps one, or a tuple of those."
        );
}

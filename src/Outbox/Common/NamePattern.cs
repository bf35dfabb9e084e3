namespace Outbox.Common;

/// <summary>
/// A pattern over dot-separated event names: <c>*</c> is one part, and a final <c>&gt;</c> is one or more.
/// </summary>
internal static class NamePattern
{
    public const string Rule =
        "In a pattern, * stands for one whole part between dots, and > for the rest of the name, "
        + "as in order.* or order.>.";

    public static bool IsValid(string pattern)
    {
        if (!Names.IsValid(pattern))
        {
            return false;
        }

        var parts = pattern.Split('.');
        return parts.Index().All(part => IsValidPart(part.Item, isLast: part.Index == parts.Length - 1));
    }

    /// <summary>Uses only syntax that .NET and PostgreSQL read alike.</summary>
    public static string ToRegex(string pattern)
    {
        var parts = pattern.Split('.').Select(PartToRegex);
        return $"^{string.Join(@"\.", parts)}$";
    }

    private static bool IsValidPart(string part, bool isLast) =>
        part switch
        {
            "*" => true,
            ">" => isLast,
            _ => part.Length > 0 && !part.AsSpan().ContainsAny('*', '>'),
        };

    private static string PartToRegex(string part) =>
        part switch
        {
            "*" => "[^.]+",
            ">" => ".+",
            _ => string.Concat(part.Select(Escape)),
        };

    private static string Escape(char letter) =>
        @"\^$+?()[]{}|".Contains(letter, StringComparison.Ordinal) ? $@"\{letter}" : $"{letter}";
}

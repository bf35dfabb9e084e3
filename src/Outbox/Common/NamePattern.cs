namespace Outbox.Common;

/// <summary>
/// A pattern over dot-separated event names: <c>*</c> is one part, and a final <c>&gt;</c> is one or more.
/// </summary>
internal static class NamePattern
{
    public const string Rule =
        "In a pattern, * stands for one whole part between dots, and > for the rest of the name, "
        + "as in order.* or order.>.";

    public static bool IsValid(string pattern) =>
        Names.IsValid(pattern)
        && pattern.Split('.') is var parts
        && parts
            .Index()
            .All(part =>
                part.Item == "*"
                || (part.Item == ">" && part.Index == parts.Length - 1)
                || (part.Item.Length > 0 && !part.Item.AsSpan().ContainsAny('*', '>'))
            );

    /// <summary>Uses only syntax that .NET and PostgreSQL read alike.</summary>
    public static string ToRegex(string pattern) =>
        $"^{string.Join(@"\.", pattern.Split('.').Select(part => part switch
    {
        "*" => "[^.]+",
        ">" => ".+",
        _ => string.Concat(part.Select(letter => @"\^$+?()[]{}|".Contains(letter, StringComparison.Ordinal) ? $@"\{letter}" : $"{letter}")),
    }))}$";
}

namespace Outbox.Nats;

/// <summary>The server's rules for subjects and names.</summary>
internal static class Subjects
{
    public const string Rule = "A subject has no white space, and no part between its dots is empty or has * or >.";

    public static bool IsLiteral(string subject) => subject.Split('.').All(IsWord);

    public static bool IsFilter(string filter) => filter.Split('.') is var parts &&
        parts.Index().All(part => IsWord(part.Item) || part.Item == "*" || (part.Item == ">" && part.Index == parts.Length - 1));

    public static IEnumerable<string> CheckName(string what, string name) => IsWord(name) && name.Length <= 255 && !name.AsSpan().ContainsAny('.', '/', '\\')
        ? []
        : [$"The {what} name '{name}' is invalid. Give up to 255 characters, without white space or any of . * > / \\."];

    /// <summary>Whether <paramref name="filter"/> matches all that <paramref name="other"/> does.</summary>
    public static bool Covers(string filter, string other)
    {
        var (outer, inner) = (filter.Split('.'), other.Split('.'));
        foreach (var (wide, narrow) in outer.Zip(inner))
        {
            if (wide == ">")
            {
                return true;
            }

            if (narrow == ">" || (wide != "*" && wide != narrow))
            {
                return false;
            }
        }

        return outer.Length == inner.Length;
    }

    private static bool IsWord(string part) => part.Length > 0 && !part.Any(letter => char.IsWhiteSpace(letter) || char.IsControl(letter) || letter is '*' or '>');
}

using System.Buffers;

namespace Outbox.Nats;

/// <summary>The server's rules for subjects and names.</summary>
internal static class Subjects
{
    public const string Rule = "A subject has no white space, and no part between its dots is empty or has * or >.";

    private static readonly SearchValues<char> Forbidden = SearchValues.Create([
        .. Enumerable
            .Range(0, char.MaxValue)
            .Select(code => (char)code)
            .Where(letter => char.IsWhiteSpace(letter) || char.IsControl(letter) || letter is '*' or '>'),
    ]);

    public static bool IsLiteral(string subject) =>
        subject is [not '.', ..] and [.., not '.']
        && !subject.Contains("..", StringComparison.Ordinal)
        && IsWord(subject);

    public static bool IsFilter(string filter) =>
        filter.Split('.') is var parts
        && parts
            .Index()
            .All(part => IsWord(part.Item) || part.Item == "*" || (part.Item == ">" && part.Index == parts.Length - 1));

    public static string? CheckName(string what, string name) =>
        IsWord(name) && name.Length <= 255 && !name.AsSpan().ContainsAny('.', '/', '\\')
            ? null
            : $"The {what} name '{name}' is invalid. Give up to 255 characters, without white space or any of . "
                + "* > / \\.";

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

    private static bool IsWord(string part) => part.Length > 0 && !part.AsSpan().ContainsAny(Forbidden);
}

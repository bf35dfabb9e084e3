namespace Outbox.Common;

/// <summary>Makes, checks and suggests stored names.</summary>
internal static class Names
{
    public const string Rule = "A name has 1 to 512 characters, no control characters, and no spaces at its ends.";

    public static string Of(Type type) =>
        type.IsGenericType
            ? $"{type.Name.Split('`')[0]}<{string.Join(',', type.GetGenericArguments().Select(Of))}>"
            : type.Name;

    public static bool IsValid(string? name) =>
        name is { Length: > 0 and <= InputLimits.NameLength }
        && name == name.Trim()
        && !name.Any(char.IsControl)
        && InputLimits.IsStorable(name);

    /// <exception cref="ArgumentException">None has that name.</exception>
    public static T Find<T>(string what, string name, IReadOnlyList<T> known, Func<T, string> nameOf)
        where T : class
    {
        ArgumentNullException.ThrowIfNull(name);
        return known.FirstOrDefault(candidate => nameOf(candidate) == name)
            ?? throw new ArgumentException($"There is no {what} named '{name}'. {Suggest(name, known.Select(nameOf))}");
    }

    /// <summary>A sentence that offers the nearest known name, or lists them when none is near.</summary>
    public static string Suggest(string unknown, IEnumerable<string> known)
    {
        var names = known.Distinct().Order(StringComparer.Ordinal).ToList();
        var nearest = names.MinBy(name => Distance(unknown, name));
        if (nearest is null)
        {
            return "There are none.";
        }

        var isNear = Distance(unknown, nearest) <= Math.Max(2, unknown.Length / 3);
        return isNear ? $"Did you mean '{nearest}'?" : $"Use one of: {string.Join(", ", names)}.";
    }

    /// <summary>The Levenshtein distance, ignoring letter case.</summary>
    private static int Distance(string from, string to)
    {
        var row = Enumerable.Range(0, to.Length + 1).ToArray();
        foreach (var letter in from)
        {
            var diagonal = row[0]++;
            for (var i = 1; i < row.Length; i++)
            {
                var replaced = diagonal + (char.ToUpperInvariant(letter) == char.ToUpperInvariant(to[i - 1]) ? 0 : 1);
                diagonal = row[i];
                row[i] = Math.Min(replaced, Math.Min(row[i], row[i - 1]) + 1);
            }
        }

        return row[^1];
    }
}

using System.Text.RegularExpressions;

namespace Outbox.Tests.Sql;

/// <summary>docs/sql.md, taken apart.</summary>
internal static partial class SqlPage
{
    private static readonly string Text = File.ReadAllText(Find(AppContext.BaseDirectory));

    /// <summary>Each SQL block, under the comment on its first line.</summary>
    public static Dictionary<string, string> Blocks { get; } =
        Block()
            .Matches(Text)
            .ToDictionary(block => block.Groups["title"].Value.TrimStart('-', ' '), block => block.Groups["sql"].Value);

    /// <summary>Each view's columns, as "name|type".</summary>
    public static Dictionary<string, List<string>> Views { get; } =
        View().Matches(Text).ToDictionary(view => view.Groups["name"].Value, view => Rows(view.Value));

    public static List<string> RaiseParameters { get; } = Rows(Text.Split("| parameter |")[1].Split("\n\n")[0]);

    private static List<string> Rows(string table) =>
        [.. Row().Matches(table).Select(row => $"{row.Groups[1]}|{row.Groups[2]}")];

    private static string Find(string folder) =>
        Path.Combine(folder, "docs", "sql.md") is var path && File.Exists(path)
            ? path
            : Find(Directory.GetParent(folder).FullName);

    [GeneratedRegex(@"```sql\n(?<sql>(?<title>[^\n]*).*?)```", RegexOptions.Singleline)]
    private static partial Regex Block();

    [GeneratedRegex(@"### `outbox\.(?<name>\w+)`.*?(?=\n##)", RegexOptions.Singleline)]
    private static partial Regex View();

    [GeneratedRegex(@"^\| `(\w+)` \| `([\w ]+)` \|", RegexOptions.Multiline)]
    private static partial Regex Row();
}

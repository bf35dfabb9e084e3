using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace Outbox.Docs.Tests;

public sealed partial class LinkTests
{
    [Fact]
    public void Every_relative_link_leads_to_a_file_and_a_heading_that_exist()
    {
        var root = RepositoryRoot();
        string[] pages =
        [
            .. Directory.GetFiles(root, "*.md"),
            .. Directory.GetFiles(Path.Combine(root, "docs"), "*.md"),
        ];
        var links = pages
            .SelectMany(page => Link().Matches(File.ReadAllText(page)), (page, link) => (Page: page, Link: link))
            .ToList();

        var broken = links
            .Where(found => !Leads(found.Page, found.Link))
            .Select(found => $"{Path.GetFileName(found.Page)}: {found.Link}");

        Assert.NotEmpty(links);
        Assert.Empty(broken);
    }

    private static bool Leads(string page, Match link)
    {
        var file = link.Groups["file"].Value;
        var target = file == "" ? page : Path.Combine(Path.GetDirectoryName(page), file);
        var anchor = link.Groups["anchor"];
        return Path.Exists(target)
            && (!anchor.Success || File.ReadLines(target).Select(AnchorOf).Contains(anchor.Value));
    }

    private static string AnchorOf(string line) =>
        line.StartsWith('#')
            ? NotInAnchor().Replace(line.TrimStart('#', ' ').ToLowerInvariant(), "").Replace(' ', '-')
            : null;

    private static string RepositoryRoot([CallerFilePath] string thisFile = null) =>
        Path.Combine(Path.GetDirectoryName(thisFile), "../..");

    [GeneratedRegex(@"\]\((?<file>[^)#:]*)(?:#(?<anchor>[^)]*))?\)")]
    private static partial Regex Link();

    [GeneratedRegex(@"[^\w -]")]
    private static partial Regex NotInAnchor();
}

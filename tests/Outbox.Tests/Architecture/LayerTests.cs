using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;
using ArchUnitNET.Loader;

namespace Outbox.Tests.Architecture;

/// <summary>
/// Holds the folders of the core to their layers. Public types all share one namespace, so a type's folder is looked
/// up in the source.
/// </summary>
public sealed partial class LayerTests
{
    private static readonly string[] WhatUsersWrite = ["Common", "Events", "Handlers", "Options", "Reports"];
    private static readonly string[] Foundations = ["Payloads", "Storage", "Telemetry", "Configuration", "Loops"];
    private static readonly string[] Pipeline = ["Raising", "Leases", "Recording", "Running", "Claiming", "FanOut"];

    /// <summary>From the bottom up. Each step of the pipeline holds the next, so those stand in reverse.</summary>
    private static readonly string[] Layers =
    [
        .. WhatUsersWrite,
        .. Foundations,
        .. Pipeline,
        "Administration",
        "Relaying",
        "Hosting",
    ];

    private static readonly Lazy<Dictionary<string, string>> FolderByType = new(() => FindFolders());
    private static readonly Lazy<List<Use>> Uses = new(FindUses);

    [Fact]
    public void Every_folder_has_a_layer() =>
        Assert.Equal(Layers.Order(), FolderByType.Value.Values.Distinct().Order());

    [Fact]
    public void Folder_uses_only_those_below_it_so_that_there_is_no_cycle() =>
        AssertNone(use => Array.IndexOf(Layers, use.To) > Array.IndexOf(Layers, use.From));

    [Fact]
    public void Store_contracts_know_no_option_class() => AssertNone(use => use is { From: "Storage", To: "Options" });

    [Fact]
    public void Operations_do_not_use_the_pipeline() =>
        AssertNone(use => use.From == "Administration" && Pipeline.Contains(use.To));

    [Fact]
    public void Uses_are_seen_in_signatures_and_inside_async_methods()
    {
        Assert.Contains(new Use("FanOut", "Processor", "Claiming", "Claimer"), Uses.Value);
        Assert.Contains(new Use("Hosting", "Registrar", "Storage", "Migrator"), Uses.Value);
    }

    private static void AssertNone(Func<Use, bool> isForbidden)
    {
        var found = Uses
            .Value.Where(isForbidden)
            .Select(use => $"{use.From}/{use.User} uses {use.To}/{use.Used}")
            .ToList();
        Assert.True(found.Count == 0, string.Join('\n', found));
    }

    private static List<Use> FindUses()
    {
        var core = new ArchLoader().LoadAssembly(typeof(OutboxBuilder).Assembly).Build();
        var folders = FolderByType.Value;
        var uses =
            from type in core.Types
            from dependency in type.Dependencies
            let user = OutermostName(type.FullName)
            let used = OutermostName(dependency.Target.FullName)
            where folders.ContainsKey(user) && folders.ContainsKey(used) && folders[user] != folders[used]
            select new Use(folders[user], user.Split('.')[^1], folders[used], used.Split('.')[^1]);
        return [.. uses.Distinct()];
    }

    private static string OutermostName(string fullName) => fullName.Split('+', '/', '`', '[')[0];

    private static Dictionary<string, string> FindFolders([CallerFilePath] string thisFile = null)
    {
        var core = Path.Combine(Path.GetDirectoryName(thisFile), "../../../src/Outbox");
        var folders = new Dictionary<string, string>();
        foreach (var file in Directory.EnumerateFiles(core, "*.cs", SearchOption.AllDirectories))
        {
            var folder = Path.GetRelativePath(core, file).Split(Path.DirectorySeparatorChar)[0];
            var source = folder is "bin" or "obj" ? "" : File.ReadAllText(file);
            foreach (Match type in TopLevelType().Matches(source))
            {
                folders[$"{Namespace().Match(source).Groups[1]}.{type.Groups[1]}"] = folder;
            }
        }

        return folders;
    }

    [GeneratedRegex(
        @"^(?:public|internal)[a-z ]* (?:class|interface|enum|struct|record|delegate \S+) ([A-Z]\w*)",
        RegexOptions.Multiline
    )]
    private static partial Regex TopLevelType();

    [GeneratedRegex("^namespace (.+);", RegexOptions.Multiline)]
    private static partial Regex Namespace();

    private sealed record Use(string From, string User, string To, string Used);
}

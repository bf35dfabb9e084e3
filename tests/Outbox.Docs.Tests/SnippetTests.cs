using System.Text.RegularExpressions;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;

namespace Outbox.Docs.Tests;

/// <summary>
/// Compiles each page's C# blocks against the real packages. A block's statements become a method, and its types are
/// the whole page's.
/// </summary>
public sealed partial class SnippetTests
{
    private static readonly string Folder = Path.Combine(AppContext.BaseDirectory, "Pages");

    private static readonly MetadataReference[] References =
    [
        .. ((string)AppContext.GetData("TRUSTED_PLATFORM_ASSEMBLIES"))
            .Split(Path.PathSeparator)
            .Where(path => !Path.GetFileName(path).Contains("TestSupport", StringComparison.Ordinal))
            .Select(path => MetadataReference.CreateFromFile(path)),
    ];

    public static TheoryData<string> Pages =>
        [.. Directory.GetFiles(Folder).Where(page => Block().IsMatch(File.ReadAllText(page))).Select(Path.GetFileName)];

    [Theory]
    [MemberData(nameof(Pages))]
    public void Snippets_compile(string page) =>
        Assert.Empty(
            Errors(Block().Matches(File.ReadAllText(Path.Combine(Folder, page))).Select(block => block.Groups[1].Value))
        );

    [Fact]
    public void Snippet_that_uses_a_missing_member_is_caught() =>
        Assert.Contains("Publish", Assert.Single(Errors(["db.Publish(new OrderPlaced(order.Id));"])));

    private static List<string> Errors(IEnumerable<string> blocks)
    {
        // A block with its own usings is a whole program, and stands apart from the page's other blocks.
        var units = blocks.Select(block => CSharpSyntaxTree.ParseText(block).GetCompilationUnitRoot());
        var sources = units.Select(
            (unit, index) =>
                $$"""
                    {{unit.Usings}}
                    namespace Manual.Page{{(unit.Usings.Count > 0 ? index : "")}};
                    class Block{{index}} : Given { async Task RunAsync() { {{string.Concat(
                        unit.Members.OfType<GlobalStatementSyntax>().Select(member => member.ToFullString())
                    )}}
                    } }
                    {{string.Concat(
                        unit.Members.Where(member => member is not GlobalStatementSyntax).Select(member =>
                            member.ToFullString()
                        )
                    )}}
                    """
        );
        var compilation = CSharpCompilation.Create(
            "Snippets",
            sources.Append(Givens.Source).Select(source => CSharpSyntaxTree.ParseText(source)),
            References,
            new CSharpCompilationOptions(OutputKind.DynamicallyLinkedLibrary)
        );
        return
        [
            .. compilation
                .GetDiagnostics()
                .Where(diagnostic => diagnostic.Severity == DiagnosticSeverity.Error)
                .Select(diagnostic => diagnostic.ToString()),
        ];
    }

    [GeneratedRegex(@"^ *```(?:csharp|cs)\r?\n(.*?)^ *```", RegexOptions.Singleline | RegexOptions.Multiline)]
    private static partial Regex Block();
}

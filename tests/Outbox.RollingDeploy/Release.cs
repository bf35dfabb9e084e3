using System.Text.RegularExpressions;

namespace Outbox.RollingDeploy;

/// <summary>A release's source tree, in which the worker has been built.</summary>
internal sealed partial record Release(string Version, string Tree)
{
    public string WorkerPath => Path.Combine(Tree, "worker", Path.GetFileName(Fleet.CurrentWorkerPath));

    /// <summary>The private SQL routines that the release's PostgreSQL store names in its C#.</summary>
    public List<string> ReadPrivateRoutines()
    {
        var store = Path.Combine(Tree, "src", "Outbox.PostgreSql");
        var sources = Directory.EnumerateFiles(store, "*.cs", SearchOption.AllDirectories).Select(File.ReadAllText);
        var calls = sources.SelectMany(source => PrivateCall().Matches(source));
        return [.. calls.Select(call => call.Groups["routine"].Value).Distinct().Order()];
    }

    [GeneratedRegex(@"(?<routine>outbox\._\w+)\(")]
    private static partial Regex PrivateCall();
}

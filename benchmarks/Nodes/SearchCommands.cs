using System.Diagnostics;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Benchmarks.Nodes;

/// <summary>Searches for the one event that matches, and returns the seconds that took.</summary>
internal sealed record TimeSearch(EventFilter Filter) : Command<double>
{
    protected override async Task<double> RunAsync(Node node)
    {
        var startedAt = Stopwatch.GetTimestamp();
        var page = await node.Services.GetRequiredService<IOutboxAdmin>().SearchEventsAsync(Filter);
        return page.Events.Count == 1
            ? Stopwatch.GetElapsedTime(startedAt).TotalSeconds
            : throw new BenchmarkException($"Expected one event for {Filter}, but found {page.Events.Count}.");
    }
}

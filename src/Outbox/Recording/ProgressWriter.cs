using System.Collections.Concurrent;
using Outbox.Handlers;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Recording;

/// <summary>Writes each running request's latest progress report, a few times a second at most.</summary>
internal sealed class ProgressWriter(IOutcomeStore store, int worker) : RepeatingTask("progress")
{
    private static readonly TimeSpan Rest = TimeSpan.FromMilliseconds(500);

    private readonly ConcurrentDictionary<long, Progress> _latest = new();

    public void Report(Progress progress)
    {
        _latest[progress.RequestId] = progress;
        Wake();
    }

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        var reports = _latest.ToArray();
        if (reports.Length == 0)
        {
            return NextRound.WhenWoken;
        }

        await store.ReportProgressAsync(worker, [.. reports.Select(report => report.Value)], cancellationToken);
        Array.ForEach(reports, report => _latest.TryRemove(report));
        return new NextRound(null, Rest);
    }
}

using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Nodes;

/// <summary>Opens a new ledger for events numbered from 0.</summary>
/// <param name="Events">How many events may run.</param>
/// <param name="Timed">Whether to keep each run's latency.</param>
/// <param name="Milestone">A number of runs at which to note the time.</param>
internal sealed record Expect(int Events, bool Timed = false, int Milestone = 0) : Command<bool>
{
    protected override Task<bool> RunAsync(Node node)
    {
        Ledger.Current = new(Events, Timed, Milestone);
        return Task.FromResult(true);
    }
}

internal sealed record CountRuns : Command<int>
{
    protected override Task<int> RunAsync(Node node) => Task.FromResult(Ledger.Current.Runs);
}

internal sealed record ReadLedger : Command<Tally>
{
    protected override Task<Tally> RunAsync(Node node) => Task.FromResult(Ledger.Current.Read());
}

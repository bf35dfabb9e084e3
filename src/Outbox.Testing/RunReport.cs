namespace Outbox;

/// <summary>What an <see cref="OutboxTester"/> ran.</summary>
public sealed class RunReport
{
    internal RunReport(IReadOnlyList<HandlerRun> runs) => Runs = runs;

    /// <summary>Each run, in order.</summary>
    public IReadOnlyList<HandlerRun> Runs { get; }

    /// <summary>Throws with a list of the runs unless there was at least one, and every one succeeded.</summary>
    /// <exception cref="OutboxAssertionException">A run failed, or nothing ran.</exception>
    public void AssertSucceeded()
    {
        var failed = Runs.Where(run => run.State != RequestState.Succeeded).ToList();
        if (Runs.Count == 0 || failed.Count > 0)
        {
            throw new OutboxAssertionException(
                $"Expected handlers to run and succeed, but {failed.Count} of {Runs.Count} failed. The runs",
                Runs,
                failed.FirstOrDefault()?.Error
            );
        }
    }
}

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
            throw new OutboxAssertionException($"Expected handlers to run and succeed, but {failed.Count} of {Runs.Count} failed. The runs", Runs, failed.FirstOrDefault()?.Error);
        }
    }
}

/// <summary>One run of one handler for one event.</summary>
public sealed record HandlerRun
{
    /// <summary>The handler's name.</summary>
    public required string Handler { get; init; }

    /// <summary>The event's name.</summary>
    public required string EventName { get; init; }

    /// <summary>The event's id.</summary>
    public Guid EventId { get; init; }

    /// <summary>The attempt's number, from 1.</summary>
    public int Attempt { get; init; }

    /// <summary>The request's state afterwards: succeeded, dead, or pending if it will run again.</summary>
    public RequestState State { get; init; }

    /// <summary>What the handler threw, if anything.</summary>
    public Exception? Error { get; init; }

    /// <summary>The run in one line.</summary>
    public override string ToString() =>
        $"{Handler} on {EventName}, attempt {Attempt}: {State.ToString().ToLowerInvariant()}{(Error is null ? "" : $" ({Error.GetType().Name}: {Error.Message})")}";
}

/// <summary>An expectation about an outbox was not met. The message lists what did happen. Any test framework reports it as a failure.</summary>
public sealed class OutboxAssertionException : Exception
{
    private const int MostListed = 50;

    internal OutboxAssertionException(string expectation, IEnumerable<object> happened, Exception? innerException = null)
        : base(Describe(expectation, [.. happened]), innerException)
    {
    }

    private static string Describe(string expectation, IReadOnlyList<object> happened) =>
        $"{expectation}{(happened.Count > MostListed ? $", the last {MostListed} of {happened.Count}" : "")}:" +
        string.Concat(happened.TakeLast(MostListed).DefaultIfEmpty("(none)").Select(line => $"{Environment.NewLine}  {line}"));
}

namespace Outbox.Dashboard.Pages;

/// <summary>A change to the requests that a filter selects. Each is confirmed first.</summary>
internal sealed record Repair(
    string Route,
    string Verb,
    string Effect,
    Func<IOutboxAdmin, Func<RequestFilter, BulkOptions, CancellationToken, Task<long>>> Of
)
{
    public static readonly Repair Replay = new(
        "replay",
        "Replay",
        "Each runs again with a fresh set of errors, oldest first.",
        admin => admin.ReplayAsync
    );

    public static readonly Repair RunNow = new(
        "run-now",
        "Run",
        "Each stops waiting for its delay or backoff. Order and limits still apply.",
        admin => admin.RunNowAsync
    );

    public static readonly Repair Cancel = new(
        "cancel",
        "Cancel",
        "A canceled request never runs, and cannot be replayed.",
        admin => admin.CancelAsync
    );

    public static readonly Repair[] All = [Replay, RunNow, Cancel];

    /// <summary>Whether it makes requests run, and so takes a rate.</summary>
    public bool Runs => this != Cancel;
}

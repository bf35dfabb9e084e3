namespace Outbox.Storage;

/// <summary>Turns events into requests, and makes waiting requests ready.</summary>
internal interface IFanOutStore
{
    /// <summary>
    /// In one transaction, and one at a time across all nodes: fans out the oldest events, takes a step of each backfill,
    /// admits the next request of each free key, and readies the requests that are due.
    /// </summary>
    Task<FanOutResult> FanOutAsync(int worker, int limit, CancellationToken cancellationToken);

    /// <summary>Tells other processes, if the database can, that events have been committed.</summary>
    Task AnnounceAsync(CancellationToken cancellationToken);
}

/// <param name="Events">How many events were fanned out.</param>
/// <param name="Ready">How many requests became ready.</param>
/// <param name="More">Whether a limit cut the round short.</param>
/// <param name="NextDue">How long until the next waiting request is due.</param>
internal readonly record struct FanOutResult(int Events, int Ready, bool More, TimeSpan? NextDue);

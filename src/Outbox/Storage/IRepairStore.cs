namespace Outbox.Storage;

/// <summary>Makes operators' changes, and does the housekeeping.</summary>
internal interface IRepairStore
{
    /// <summary>Adds an entry to the record of changes, and returns its id.</summary>
    Task<long> RecordAsync(string actor, string action, string target, CancellationToken cancellationToken);

    /// <summary>
    /// Changes those requests that are still eligible, and adds their number to the record in the same transaction.
    /// </summary>
    Task<int> ChangeAsync(
        RequestChange change,
        long[] ids,
        TimeSpan[] delays,
        long record,
        CancellationToken cancellationToken
    );

    Task<bool> CancelEventAsync(Guid eventId, CancellationToken cancellationToken);

    /// <summary>
    /// Stores the edit, replays the request and records that, all or nothing. False if it is not dead.
    /// </summary>
    Task<bool> EditAndReplayAsync(long requestId, string payload, string actor, CancellationToken cancellationToken);

    /// <summary>
    /// Erases those of the events that are finished, and adds their number to the record in the same transaction. If it
    /// <paramref name="cancels"/>, only an event with a running request stays unfinished.
    /// </summary>
    Task<(int Erased, int Unfinished)> EraseAsync(
        long[] seqs,
        bool cancels,
        string erasedText,
        long record,
        CancellationToken cancellationToken
    );

    /// <summary>
    /// Waits for a running step, ends the saga, cancels its timeouts and records that, all or nothing. False if it is
    /// not open. The tenant is empty for none.
    /// </summary>
    Task<bool> CancelSagaAsync(
        int handlerId,
        string id,
        string tenant,
        string actor,
        string target,
        CancellationToken cancellationToken
    );

    /// <summary>Deletes sagas that finished longer ago than <paramref name="keep"/>. Returns how many.</summary>
    Task<int> DeleteOldSagasAsync(int limit, TimeSpan keep, CancellationToken cancellationToken);

    Task RewriteTargetAsync(long record, string target, CancellationToken cancellationToken);

    Task SetPausedAsync(int handlerId, bool paused, CancellationToken cancellationToken);

    Task RetireAsync(int handlerId, CancellationToken cancellationToken);

    /// <summary>A backfill that is under way starts over, from the earlier of the two times.</summary>
    Task StartBackfillAsync(int handlerId, DateTimeOffset since, CancellationToken cancellationToken);

    /// <summary>
    /// Looks at the next events after a position. It purges their requests that are past their period, where null means
    /// never, and deletes the old events that no request needs. It does nothing during a backfill, or while another
    /// worker is at it.
    /// </summary>
    /// <returns>How many rows went, and where to go on, or null at the end.</returns>
    Task<(int Deleted, long? Next)> DeleteOldAsync(
        long after,
        int limit,
        TimeSpan? keep,
        TimeSpan? keepDead,
        CancellationToken cancellationToken
    );

    /// <summary>
    /// Adds counts to their ten-second steps, samples every handler's lag, and forgets steps older than a day.
    /// </summary>
    Task AddActivityAsync(IReadOnlyList<ActivityCount> counts, CancellationToken cancellationToken);
}

internal enum RequestChange
{
    Replay,
    Cancel,
    RunNow,
    Purge,
}

internal readonly record struct ActivityCount(int HandlerId, TimeSpan Age, int Succeeded, int Failed);

namespace Outbox.Storage;

/// <summary>Answers operators' questions. It changes nothing.</summary>
internal interface IReportStore
{
    Task<IReadOnlyList<StoredHandler>> GetHandlersAsync(CancellationToken cancellationToken);

    /// <summary>
    /// The handlers with a subscription that no live worker can run, unless it is retired and has no work waiting.
    /// </summary>
    Task<IReadOnlyList<string>> FindUnservedAsync(CancellationToken cancellationToken);

    Task<OutboxStats> GetStatsAsync(CancellationToken cancellationToken);

    Task<IReadOnlyList<HandlerActivity>> GetActivityAsync(TimeSpan period, CancellationToken cancellationToken);

    /// <summary>Newest first.</summary>
    Task<IReadOnlyList<RequestDetails>> SearchAsync(
        Selection selection,
        int limit,
        long? before,
        CancellationToken cancellationToken
    );

    Task<(long Count, long LastId)> CountAsync(Selection selection, CancellationToken cancellationToken);

    /// <summary>
    /// Above <paramref name="after"/> and up to <paramref name="last"/>, in the order that
    /// <see cref="Selection.NewestFirst"/> gives.
    /// </summary>
    Task<long[]> ListIdsAsync(
        Selection selection,
        long after,
        long last,
        int limit,
        CancellationToken cancellationToken
    );

    /// <summary>Sagas with their positions, in the order that <see cref="SagaFilter.OlderThan"/> describes.</summary>
    Task<IReadOnlyList<(long Seq, SagaSummary Saga)>> SearchSagasAsync(
        SagaFilter filter,
        int? handlerId,
        int limit,
        long? after,
        CancellationToken cancellationToken
    );

    /// <summary>The tenant is empty for none.</summary>
    Task<SagaDetails?> GetSagaAsync(int handlerId, string id, string tenant, CancellationToken cancellationToken);

    Task<IReadOnlyList<DeadGroup>> GetDeadGroupsAsync(Selection selection, CancellationToken cancellationToken);

    Task<EventDetails?> GetEventAsync(Guid eventId, CancellationToken cancellationToken);

    /// <summary>Whether requests are running while others are ready and wait.</summary>
    Task<bool> AreWorkersBusyAsync(CancellationToken cancellationToken);

    /// <summary>The position of the newest event below the given one, fanned out or not.</summary>
    Task<long?> FindEventBeforeAsync(long before, CancellationToken cancellationToken);

    /// <summary>
    /// Passes the range's candidates to <paramref name="judge"/> one at a time, in no order, so that their payloads are
    /// never all in memory. When it searches payloads, an event also comes once for each edit.
    /// </summary>
    Task<IReadOnlyList<T>> ScanEventsAsync<T>(
        EventRange range,
        Func<ScannedEvent, T> judge,
        CancellationToken cancellationToken
    );

    /// <summary>Newest first.</summary>
    Task<IReadOnlyList<(long Seq, EventSummary Event)>> SummarizeEventsAsync(
        long[] seqs,
        CancellationToken cancellationToken
    );

    /// <summary>Passes each error text of the events' attempts to <paramref name="read"/>.</summary>
    Task ReadErrorsAsync(long[] seqs, Action<string> read, CancellationToken cancellationToken);

    /// <summary>
    /// The requests' events, oldest first. Each has the newest edit of those requests, if they have any.
    /// </summary>
    Task<IReadOnlyList<RaisedEvent>> GetEventsAsRunAsync(long[] requestIds, CancellationToken cancellationToken);

    Task<IReadOnlyList<(long Record, string Target)>> FindChangesAsync(
        string targetText,
        CancellationToken cancellationToken
    );

    Task<CorrelationProgress> GetProgressAsync(string correlationId, CancellationToken cancellationToken);

    Task<IReadOnlyList<WorkerStatus>> GetWorkersAsync(CancellationToken cancellationToken);

    Task<IReadOnlyList<AdminChange>> GetChangesAsync(int limit, CancellationToken cancellationToken);
}

/// <summary>A filter with its handler resolved, narrowed to the requests that a change can apply to.</summary>
internal sealed record Selection(RequestFilter Filter, int? HandlerId = null, RequestChange? EligibleFor = null)
{
    /// <summary>
    /// Cancelling a key's holder first would admit the next request, which could run before its own turn to be
    /// canceled.
    /// </summary>
    public bool NewestFirst => EligibleFor == RequestChange.Cancel;

    public IReadOnlyList<RequestState> States =>
        [.. EligibleStates(EligibleFor).Where(state => state == (Filter.State ?? state))];

    public static RequestState[] EligibleStates(RequestChange? change) =>
        change switch
        {
            RequestChange.Replay => [RequestState.Dead],
            RequestChange.Cancel => [RequestState.Pending, RequestState.Dead],
            RequestChange.RunNow => [RequestState.Pending],
            RequestChange.Purge => [RequestState.Dead, RequestState.Succeeded, RequestState.Canceled],
            _ => Enum.GetValues<RequestState>(),
        };
}

namespace Outbox;

/// <summary>
/// Looks at an outbox and repairs it, across all processes. The CLI and the dashboard are built on it. Each change is
/// recorded with who made it and when. With several outboxes in a host, this service is the first one's, and each is
/// also a keyed service under its context's <see cref="Type"/>.
/// </summary>
/// <remarks>
/// Every call throws <see cref="ArgumentException"/> for an unknown handler or schedule, or a value that is out of
/// range, and <see cref="OutboxException"/> if the schema does not fit. No call joins the caller's transaction. A test
/// may fake this interface and build its results: a member that is added later will have a default implementation, and
/// a property that is added to a result will not be required. Such a default throws
/// <see cref="NotSupportedException"/>.
/// </remarks>
public interface IOutboxAdmin
{
    /// <summary>
    /// The same outbox, with changes recorded under another name than this process's <c>user@machine</c>.
    /// </summary>
    /// <param name="actor">Who is acting. It is cut at 512 characters.</param>
    IOutboxAdmin As(string actor);

    /// <summary>The backlog, and each handler's unfinished work and condition.</summary>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<OutboxStats> GetStatsAsync(CancellationToken cancellationToken = default);

    /// <summary>
    /// Each handler's recent runs and lag in ten-second steps, oldest first. Steps in which nothing happened are left
    /// out.
    /// </summary>
    /// <param name="period">How far back to go. A day is kept.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<IReadOnlyList<HandlerActivity>> GetActivityAsync(
        TimeSpan period,
        CancellationToken cancellationToken = default
    );

    /// <summary>One page of requests, newest first.</summary>
    /// <param name="filter">Which requests.</param>
    /// <param name="limit">The page's size, from 1 to 1,000. The default is 50.</param>
    /// <param name="before">The <see cref="RequestPage.Next"/> of the page before. By default, the first page.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<RequestPage> SearchAsync(
        RequestFilter filter,
        int limit = 50,
        long? before = null,
        CancellationToken cancellationToken = default
    );

    /// <summary>
    /// One page of events in any state, newest first. It reads the kept events in short steps until the page is full,
    /// so a rare match in a long history takes seconds.
    /// </summary>
    /// <param name="filter">Which events.</param>
    /// <param name="limit">The page's size, from 1 to 1,000. The default is 50.</param>
    /// <param name="before">
    /// The <see cref="EventSearchPage.Next"/> of the page before. By default, the first page.
    /// </param>
    /// <param name="cancellationToken">Stops the search.</param>
    Task<EventSearchPage> SearchEventsAsync(
        EventFilter filter,
        int limit = 50,
        long? before = null,
        CancellationToken cancellationToken = default
    ) => throw Missing(nameof(SearchEventsAsync));

    /// <summary>Dead requests by handler and type of error, the largest group first.</summary>
    /// <param name="filter">Narrows which dead requests are counted. By default, all are.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<IReadOnlyList<DeadGroup>> GetDeadGroupsAsync(
        RequestFilter? filter = null,
        CancellationToken cancellationToken = default
    );

    /// <summary>An event with its requests and their latest 1,000 failed attempts, or null if there is none.</summary>
    /// <param name="eventId">The id that <c>Raise</c> returned.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<EventDetails?> GetEventAsync(Guid eventId, CancellationToken cancellationToken = default);

    /// <summary>How far all events with one correlation id have got.</summary>
    /// <param name="correlationId">The id that they share.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<CorrelationProgress> GetCorrelationProgressAsync(
        string correlationId,
        CancellationToken cancellationToken = default
    );

    /// <summary>Gives dead requests a fresh set of errors and runs them again. Returns how many.</summary>
    /// <param name="filter">Which dead requests. An empty filter means all.</param>
    /// <param name="options">A dry run, a rate or progress reports.</param>
    /// <param name="cancellationToken">Stops between steps. What is done stays done.</param>
    Task<long> ReplayAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    );

    /// <summary>
    /// Replays one dead request with a corrected payload. The event keeps the original, which its other requests get.
    /// </summary>
    /// <param name="requestId">The dead request.</param>
    /// <param name="payload">The whole new payload, as JSON.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="ArgumentException">The payload is invalid or too large. Nothing is changed.</exception>
    /// <exception cref="RepairRefusedException">There is no such request, or it is not dead.</exception>
    Task EditAndReplayAsync(long requestId, string payload, CancellationToken cancellationToken = default) =>
        throw Missing(nameof(EditAndReplayAsync));

    /// <summary>
    /// Writes the events of dead requests as JSON Lines that <c>outbox raise --file</c> reads, oldest first and each
    /// once. An edited request gives its edit. Returns how many events. The requests stay dead.
    /// </summary>
    /// <param name="filter">Which dead requests. An empty filter means all.</param>
    /// <param name="output">Where the lines go. It is flushed, and left open.</param>
    /// <param name="options">A dry run or progress reports.</param>
    /// <param name="cancellationToken">Stops between lines.</param>
    Task<long> ExportDeadAsync(
        RequestFilter filter,
        TextWriter output,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    ) => throw Missing(nameof(ExportDeadAsync));

    /// <summary>
    /// Erases the payloads, headers, edits and error texts of events, for good. Their names, keys, ids and times stay.
    /// No backfill runs them, and no inbox stores them again.
    /// </summary>
    /// <param name="filter">
    /// Which events. It needs an entity's name and id, a key, a tenant or an event id, and cannot choose by the
    /// payload.
    /// </param>
    /// <param name="options">A dry run, cancelling or progress reports.</param>
    /// <param name="cancellationToken">Stops between steps. What is done stays done.</param>
    /// <exception cref="RepairRefusedException">
    /// An event is unfinished and is not to be canceled, so nothing is erased. Or one has a running request, so only
    /// the others are.
    /// </exception>
    Task<EraseResult> EraseAsync(
        EventFilter filter,
        EraseOptions? options = null,
        CancellationToken cancellationToken = default
    ) => throw Missing(nameof(EraseAsync));

    /// <summary>Cancels pending and dead requests, so that they never run. Returns how many.</summary>
    /// <param name="filter">Which requests. It must not be empty.</param>
    /// <param name="options">A dry run or progress reports.</param>
    /// <param name="cancellationToken">Stops between steps. What is done stays done.</param>
    Task<long> CancelAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    );

    /// <summary>
    /// Ends the delay or backoff of pending requests. Order and limits still apply. Returns how many.
    /// </summary>
    /// <param name="filter">Which waiting requests. An empty filter means all.</param>
    /// <param name="options">A dry run, a rate or progress reports.</param>
    /// <param name="cancellationToken">Stops between steps. What is done stays done.</param>
    Task<long> RunNowAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    );

    /// <summary>
    /// Deletes dead, succeeded and canceled requests for good, and the events that are left with none. Returns how many
    /// requests.
    /// </summary>
    /// <param name="filter">Which requests. It must not be empty.</param>
    /// <param name="options">A dry run or progress reports.</param>
    /// <param name="cancellationToken">Stops between steps. What is done stays done.</param>
    Task<long> PurgeAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    );

    /// <summary>
    /// Cancels an event's pending requests, also if it has not been fanned out yet. False if there is no such event.
    /// </summary>
    /// <param name="eventId">The id that <c>Raise</c> returned.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<bool> CancelEventAsync(Guid eventId, CancellationToken cancellationToken = default);

    /// <summary>Stops every process from claiming a handler's requests, which go on being made and wait.</summary>
    /// <param name="handlerName">The handler's name.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task PauseAsync(string handlerName, CancellationToken cancellationToken = default);

    /// <summary>Undoes <see cref="PauseAsync"/>, and closes the handler's circuit if it is open.</summary>
    /// <param name="handlerName">The handler's name.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task ResumeAsync(string handlerName, CancellationToken cancellationToken = default);

    /// <summary>
    /// Stops making requests for a handler, until a process that has it next starts. Its unfinished requests stay.
    /// </summary>
    /// <param name="handlerName">The handler's name.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task RetireAsync(string handlerName, CancellationToken cancellationToken = default);

    /// <summary>
    /// Has the workers give a handler a request for each kept event that it subscribes to and never had one for.
    /// </summary>
    /// <param name="handlerName">The handler's name.</param>
    /// <param name="since">The earliest time raised. By default, the beginning.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task BackfillAsync(string handlerName, DateTimeOffset? since = null, CancellationToken cancellationToken = default);

    /// <summary>The live workers, and those that ended in about the last hour.</summary>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<IReadOnlyList<WorkerStatus>> GetWorkersAsync(CancellationToken cancellationToken = default);

    /// <summary>Every schedule, by name.</summary>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<IReadOnlyList<ScheduleStatus>> GetSchedulesAsync(CancellationToken cancellationToken = default);

    /// <summary>
    /// Disables, enables or retimes a schedule. The change lasts until its timing is changed in code or configuration.
    /// </summary>
    /// <param name="name">The schedule's name.</param>
    /// <param name="change">Changes its present options.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task ChangeScheduleAsync(
        string name,
        Action<ScheduleOptions> change,
        CancellationToken cancellationToken = default
    );

    /// <summary>
    /// Raises a schedule's event now, even if it is disabled, and returns the event's id. Its next tick stays as it is.
    /// </summary>
    /// <param name="name">The schedule's name.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<Guid> TriggerScheduleAsync(string name, CancellationToken cancellationToken = default);

    /// <summary>One page of sagas.</summary>
    /// <param name="filter">Which sagas, and in which order.</param>
    /// <param name="limit">The page's size, from 1 to 1,000. The default is 50.</param>
    /// <param name="after">The <see cref="SagaPage.Next"/> of the page before. By default, the first page.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<SagaPage> SearchSagasAsync(
        SagaFilter filter,
        int limit = 50,
        long? after = null,
        CancellationToken cancellationToken = default
    ) => throw Missing(nameof(SearchSagasAsync));

    /// <summary>A saga with its data, steps and timeouts, or null if there is none.</summary>
    /// <param name="name">The name of its handler.</param>
    /// <param name="id">Its id.</param>
    /// <param name="tenant">Its tenant, if it has one.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<SagaDetails?> GetSagaAsync(
        string name,
        string id,
        string? tenant = null,
        CancellationToken cancellationToken = default
    ) => throw Missing(nameof(GetSagaAsync));

    /// <summary>
    /// Ends an open saga without running any of its code, so nothing is compensated. Its timeouts are canceled, and its
    /// later events are ignored. False if there is no such open saga.
    /// </summary>
    /// <param name="name">The name of its handler.</param>
    /// <param name="id">Its id.</param>
    /// <param name="tenant">Its tenant, if it has one.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="RepairRefusedException">One of its steps has not ended within 30 seconds.</exception>
    Task<bool> CancelSagaAsync(
        string name,
        string id,
        string? tenant = null,
        CancellationToken cancellationToken = default
    ) => throw Missing(nameof(CancelSagaAsync));

    /// <summary>The latest changes by operators, newest first.</summary>
    /// <param name="limit">How many, from 1 to 1,000. The default is 50.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    Task<IReadOnlyList<AdminChange>> GetChangesAsync(int limit = 50, CancellationToken cancellationToken = default);

    private NotSupportedException Missing(string member) => new($"{GetType().Name} does not implement {member}.");
}

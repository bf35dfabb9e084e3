using System.Transactions;
using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Administration;

/// <summary>
/// Checks an operator's input, records each change before it is made, and leaves the SQL to the store.
/// </summary>
internal sealed class OutboxAdmin(
    IReportStore reports,
    IRepairStore repairs,
    IScheduleStore schedules,
    SchemaCheck schema,
    CommitSignal commits,
    int maxPayloadBytes,
    string actor,
    string? databaseTenant
) : IOutboxAdmin
{
    private const int LargestPage = 1000;

    public static string DefaultActor => $"{Environment.UserName}@{Environment.MachineName}";

    private ScheduleControl Schedules => new(schedules, repairs, commits, actor);

    private SagaControl Sagas => new(reports, repairs, commits, actor, databaseTenant);

    public IOutboxAdmin As(string actor)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(actor);
        return new OutboxAdmin(
            reports,
            repairs,
            schedules,
            schema,
            commits,
            maxPayloadBytes,
            InputLimits.Fit(actor, InputLimits.NameLength),
            databaseTenant
        );
    }

    public Task<OutboxStats> GetStatsAsync(CancellationToken cancellationToken = default) =>
        RunAsync(() => reports.GetStatsAsync(cancellationToken), cancellationToken);

    public Task<IReadOnlyList<HandlerActivity>> GetActivityAsync(
        TimeSpan period,
        CancellationToken cancellationToken = default
    ) => RunAsync(() => reports.GetActivityAsync(Backoff.Clamp(period), cancellationToken), cancellationToken);

    public Task<RequestPage> SearchAsync(
        RequestFilter filter,
        int limit = 50,
        long? before = null,
        CancellationToken cancellationToken = default
    ) =>
        RunAsync(
            async () =>
            {
                var selection = await SelectAsync(filter, null, cancellationToken);

                // One more than the limit shows whether there is a next page.
                var found = await reports.SearchAsync(selection, CheckLimit(limit) + 1, before, cancellationToken);
                return new RequestPage
                {
                    Requests = [.. found.Take(limit)],
                    Next = found.Count > limit ? found[limit - 1].Id : null,
                };
            },
            cancellationToken
        );

    public Task<EventSearchPage> SearchEventsAsync(
        EventFilter filter,
        int limit = 50,
        long? before = null,
        CancellationToken cancellationToken = default
    ) =>
        RunAsync(
            () =>
                new EventScan(reports, filter, databaseTenant).ReadPageAsync(
                    CheckLimit(limit),
                    before,
                    cancellationToken
                ),
            cancellationToken
        );

    public Task<IReadOnlyList<DeadGroup>> GetDeadGroupsAsync(
        RequestFilter? filter = null,
        CancellationToken cancellationToken = default
    ) =>
        RunAsync(
            async () =>
            {
                var selection = await SelectAsync(filter ?? new(), RequestChange.Replay, cancellationToken);
                return await reports.GetDeadGroupsAsync(selection, cancellationToken);
            },
            cancellationToken
        );

    public Task<EventDetails?> GetEventAsync(Guid eventId, CancellationToken cancellationToken = default) =>
        RunAsync(() => reports.GetEventAsync(eventId, cancellationToken), cancellationToken);

    public Task<CorrelationProgress> GetCorrelationProgressAsync(
        string correlationId,
        CancellationToken cancellationToken = default
    )
    {
        ArgumentNullException.ThrowIfNull(correlationId);
        return RunAsync(
            () =>
                reports.GetProgressAsync(
                    InputLimits.CheckStorable(correlationId, "The correlation id"),
                    cancellationToken
                ),
            cancellationToken
        );
    }

    public Task<long> ReplayAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    ) => ChangeAsync(RequestChange.Replay, filter, options, cancellationToken);

    public Task EditAndReplayAsync(long requestId, string payload, CancellationToken cancellationToken = default) =>
        RunAsync(
            async () =>
            {
                var editor = new PayloadEditor(reports, repairs, commits, actor, maxPayloadBytes);
                await editor.EditAndReplayAsync(requestId, payload, cancellationToken);
                return requestId;
            },
            cancellationToken
        );

    public Task<long> ExportDeadAsync(
        RequestFilter filter,
        TextWriter output,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    ) =>
        RunAsync(
            async () =>
            {
                var selection = await SelectAsync(filter, RequestChange.Replay, cancellationToken);
                var export = new DeadExport(reports, repairs, actor);
                return await export.WriteAsync(selection, output, options ?? new(), cancellationToken);
            },
            cancellationToken
        );

    public Task<EraseResult> EraseAsync(
        EventFilter filter,
        EraseOptions? options = null,
        CancellationToken cancellationToken = default
    ) =>
        RunAsync(
            () =>
                new Erasure(reports, repairs, commits, actor, databaseTenant, options ?? new()).RunAsync(
                    filter,
                    cancellationToken
                ),
            cancellationToken
        );

    public Task<long> CancelAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    ) => ChangeAsync(RequestChange.Cancel, filter, options, cancellationToken);

    public Task<long> RunNowAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    ) => ChangeAsync(RequestChange.RunNow, filter, options, cancellationToken);

    public Task<long> PurgeAsync(
        RequestFilter filter,
        BulkOptions? options = null,
        CancellationToken cancellationToken = default
    ) => ChangeAsync(RequestChange.Purge, filter, options, cancellationToken);

    public Task<bool> CancelEventAsync(Guid eventId, CancellationToken cancellationToken = default) =>
        RunAsync(
            async () =>
            {
                await repairs.RecordAsync(actor, "cancel event", $"{eventId}", cancellationToken);
                var found = await repairs.CancelEventAsync(eventId, cancellationToken);
                commits.Signal();
                return found;
            },
            cancellationToken
        );

    public Task PauseAsync(string handlerName, CancellationToken cancellationToken = default) =>
        ChangeHandlerAsync(
            "pause",
            handlerName,
            "",
            id => repairs.SetPausedAsync(id, paused: true, cancellationToken),
            cancellationToken
        );

    public Task ResumeAsync(string handlerName, CancellationToken cancellationToken = default) =>
        ChangeHandlerAsync(
            "resume",
            handlerName,
            "",
            id => repairs.SetPausedAsync(id, paused: false, cancellationToken),
            cancellationToken
        );

    public Task RetireAsync(string handlerName, CancellationToken cancellationToken = default) =>
        ChangeHandlerAsync(
            "retire",
            handlerName,
            "",
            id => repairs.RetireAsync(id, cancellationToken),
            cancellationToken
        );

    public Task BackfillAsync(
        string handlerName,
        DateTimeOffset? since = null,
        CancellationToken cancellationToken = default
    ) =>
        ChangeHandlerAsync(
            "backfill",
            handlerName,
            since is null ? "" : $", since {since:u}",
            id =>
                repairs.StartBackfillAsync(
                    id,
                    (since ?? DateTimeOffset.UnixEpoch).ToUniversalTime(),
                    cancellationToken
                ),
            cancellationToken
        );

    public Task<IReadOnlyList<WorkerStatus>> GetWorkersAsync(CancellationToken cancellationToken = default) =>
        RunAsync(() => reports.GetWorkersAsync(cancellationToken), cancellationToken);

    public Task<IReadOnlyList<ScheduleStatus>> GetSchedulesAsync(CancellationToken cancellationToken = default) =>
        RunAsync(() => Schedules.ListAsync(cancellationToken), cancellationToken);

    public Task ChangeScheduleAsync(
        string name,
        Action<ScheduleOptions> change,
        CancellationToken cancellationToken = default
    ) => RunAsync(() => Schedules.ChangeAsync(name, change, cancellationToken), cancellationToken);

    public Task<Guid> TriggerScheduleAsync(string name, CancellationToken cancellationToken = default) =>
        RunAsync(() => Schedules.TriggerAsync(name, cancellationToken), cancellationToken);

    public Task<SagaPage> SearchSagasAsync(
        SagaFilter filter,
        int limit = 50,
        long? after = null,
        CancellationToken cancellationToken = default
    ) => RunAsync(() => Sagas.SearchAsync(filter, CheckLimit(limit), after, cancellationToken), cancellationToken);

    public Task<SagaDetails?> GetSagaAsync(
        string name,
        string id,
        string? tenant = null,
        CancellationToken cancellationToken = default
    ) => RunAsync(() => Sagas.GetAsync(name, id, tenant, cancellationToken), cancellationToken);

    public Task<bool> CancelSagaAsync(
        string name,
        string id,
        string? tenant = null,
        CancellationToken cancellationToken = default
    ) => RunAsync(() => Sagas.CancelAsync(name, id, tenant, cancellationToken), cancellationToken);

    public Task<IReadOnlyList<AdminChange>> GetChangesAsync(
        int limit = 50,
        CancellationToken cancellationToken = default
    ) => RunAsync(() => reports.GetChangesAsync(CheckLimit(limit), cancellationToken), cancellationToken);

    private static int CheckLimit(int limit) =>
        limit is >= 1 and <= LargestPage
            ? limit
            : throw new ArgumentException($"The limit is {limit}. Give one from 1 to {LargestPage}.");

    /// <summary>
    /// Runs apart from the caller's synchronization context and ambient transaction, and explains a schema that does
    /// not fit.
    /// </summary>
    private Task<T> RunAsync<T>(Func<Task<T>> work, CancellationToken cancellationToken) =>
        Task.Run(
            async () =>
            {
                using var noTransaction = new TransactionScope(
                    TransactionScopeOption.Suppress,
                    TransactionScopeAsyncFlowOption.Enabled
                );
                await schema.RunOnceAsync(cancellationToken);
                return await work();
            },
            cancellationToken
        );

    private Task<long> ChangeAsync(
        RequestChange change,
        RequestFilter filter,
        BulkOptions? options,
        CancellationToken cancellationToken
    ) =>
        RunAsync(
            async () =>
            {
                var selection = await SelectAsync(filter, change, cancellationToken);
                var bulk = new BulkChange(reports, repairs, commits, actor, change, options ?? new());
                return await bulk.RunAsync(selection, cancellationToken);
            },
            cancellationToken
        );

    private Task<int> ChangeHandlerAsync(
        string action,
        string handlerName,
        string detail,
        Func<int, Task> change,
        CancellationToken cancellationToken
    ) =>
        RunAsync(
            async () =>
            {
                var id = await FindHandlerAsync(handlerName, cancellationToken);
                await repairs.RecordAsync(actor, action, handlerName + detail, cancellationToken);
                await change(id);
                commits.Signal();
                return id;
            },
            cancellationToken
        );

    private async Task<Selection> SelectAsync(
        RequestFilter filter,
        RequestChange? eligibleFor,
        CancellationToken cancellationToken
    )
    {
        ArgumentNullException.ThrowIfNull(filter);
        InputLimits.CheckStorable(filter.ToString(), "The filter");
        int? handlerId = filter.HandlerName is { } name ? await FindHandlerAsync(name, cancellationToken) : null;
        return new Selection(filter, handlerId, eligibleFor);
    }

    private async Task<int> FindHandlerAsync(string name, CancellationToken cancellationToken) =>
        Names.Find("handler", name, await reports.GetHandlersAsync(cancellationToken), handler => handler.Name).Id;
}

namespace Outbox.RollingDeploy;

/// <summary>Waits for the ledger to show work. Only runs that end after a wait begins count towards it.</summary>
internal sealed class Progress(TestDatabase database, Fleet fleet)
{
    /// <summary>The worker runs each steady handler for an event from the raiser, and handles a tick.</summary>
    public async Task WaitForEveryHandlerAsync(WorkerProcess worker, WorkerProcess raiser)
    {
        var runs = await RunsFromNowAsync(worker);
        await fleet.WaitUntilNoneAsync(() =>
            database.LinesAsync(
                $"""
                select '{worker.Name} to run the handler ' || handler || ' for an event from {raiser.Name}' from expected
                where steady and handler not in (
                    select handler from {runs} join facts using (event_id) where raised_by = '{raiser.Name}')
                union all
                select '{worker.Name} to handle a tick of the schedule'
                where not exists (select 1 from {runs} where handler = 'scheduled')
                """
            )
        );
    }

    /// <param name="worker">Which worker.</param>
    /// <param name="count">How many runs it must finish.</param>
    /// <param name="handler">The handler whose runs count, or null for all.</param>
    public async Task WaitForRunsAsync(WorkerProcess worker, int count, string handler = null)
    {
        var runs = await RunsFromNowAsync(worker) + (handler is null ? "" : $" where handler = '{handler}'");
        await fleet.WaitUntilAsync(
            async () => await database.CountAsync(runs) >= count,
            $"{worker.Name} to finish {count} runs of {handler ?? "any handler"}"
        );
    }

    public async Task WaitForRetentionAsync(WorkerProcess worker)
    {
        const string KeptEvents = "select lower(cast(id as text)) from outbox.events";
        var deleted = $"{await RunsFromNowAsync(worker)} where event_id not in ({KeptEvents})";
        await fleet.WaitUntilAsync(async () => await database.CountAsync(deleted) > 0, "retention to delete an event");
    }

    /// <summary>Every committed event that the handler is owed, or that any is owed, has been handled.</summary>
    public Task WaitUntilHandledAsync(string handler = null)
    {
        var unhandled = LedgerRules.Unhandled + (handler is null ? "" : $" and e.handler = '{handler}'");
        return fleet.WaitUntilNoneAsync(() => database.LinesAsync(unhandled));
    }

    private async Task<string> RunsFromNowAsync(WorkerProcess worker)
    {
        var last = await database.LineAsync("select coalesce(max(id), 0) from runs");
        return $"(select * from runs where id > {last} and handled_by = '{worker.Name}') new_runs";
    }
}

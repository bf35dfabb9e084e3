using System.CommandLine;
using Outbox.Cli.Connecting;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

/// <summary>Counts, asks, and then erases in steps.</summary>
internal sealed class EventsEraseCommand
{
    private readonly EventFilterOptions _filters = new();
    private readonly Option<bool> _cancel = new("--cancel-unfinished")
    {
        Description = "Cancel their pending and dead requests. Without this, such a request stops the erase.",
    };
    private readonly Option<bool> _dryRun = new("--dry-run") { Description = "Only count them." };

    public static Command Create(Tool tool) => new EventsEraseCommand().Define(tool);

    private Command Define(Tool tool) =>
        tool.Define(
            _filters.AddTo(
                new("erase", "Erase the payloads, headers and error texts of an entity's, key's or tenant's events.")
                {
                    _cancel,
                    _dryRun,
                }
            ),
            RunAsync
        );

    private async Task RunAsync(Invocation run)
    {
        var outbox = await run.OpenAsync();
        var filter = _filters.Read(run, await outbox.NowAsync(run.Cancellation));
        var counted = await outbox.Admin.EraseAsync(filter, new() { DryRun = true }, run.Cancellation);
        var events = Words.Count(counted.Events, "event");
        var sagas = await outbox.Admin.SearchSagasAsync(new() { Tenant = filter.Tenant }, 1, null, run.Cancellation);
        if (sagas.Sagas.Count > 0)
        {
            run.Warn("Erasing leaves the data of sagas. Retention deletes that once a saga is completed or canceled.");
        }

        if (counted.Events == 0 && filter.Tenant is not null)
        {
            run.Warn(
                "--tenant finds only events that name their tenant. In a tenant's own database they need not, so erase "
                    + "those with ITenantDatabases.GetAdmin(tenant) or the dashboard."
            );
        }

        var unfinished = counted.Unfinished switch
        {
            0 => "",
            var count when run.Get(_cancel) => $" That cancels {Words.Count(count, "unfinished event")}.",
            var count => $" That needs --cancel-unfinished, because of {Words.Count(count, "event")} "
                + "with work that is pending, running or dead.",
        };
        if (run.Get(_dryRun) || counted.Events == 0)
        {
            Print(
                run,
                counted,
                counted.Events == 0
                    ? "No event matches, or all are erased already."
                    : $"Would erase {events}.{unfinished}"
            );
            return;
        }

        if (counted.Unfinished > 0 && !run.Get(_cancel))
        {
            throw new ToolException(ExitCode.Refused, $"Cannot erase {events}.{unfinished} Nothing was changed.");
        }

        await run.ConfirmAsync($"Erase {events} in {outbox.Location}?{unfinished} This cannot be undone.");
        var erased = await EraseAsync(run, outbox, filter, counted.Events);
        Print(run, erased, $"Erased {Words.Count(erased.Events, "event")}. Their names, keys and ids stay.");
    }

    private async Task<EraseResult> EraseAsync(Invocation run, Connection outbox, EventFilter filter, long total)
    {
        var progress = new BulkProgress(run.Terminal, "Erased", total);
        var options = new EraseOptions { CancelUnfinished = run.Get(_cancel), Progress = progress };
        try
        {
            return await progress.ShowWhileAsync(() => outbox.Admin.EraseAsync(filter, options, run.Cancellation));
        }
        catch (Exception error) when (progress.Done > 0 && error is not RepairRefusedException)
        {
            run.Warn(
                $"Erased at least {Words.Number(progress.Done)} of {Words.Number(total)} before it stopped. "
                    + "Run it again for the rest."
            );
            throw;
        }
    }

    private void Print(Invocation run, EraseResult result, string sentence) =>
        run.Print(
            new
            {
                DryRun = run.Get(_dryRun),
                result.Events,
                result.Unfinished,
            },
            sentence
        );
}

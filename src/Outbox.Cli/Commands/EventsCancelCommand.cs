using System.CommandLine;
using Outbox.Cli.Input;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class EventsCancelCommand
{
    public static Command Create(Tool tool)
    {
        var ids = new Argument<string[]>("ids") { Description = "The events' ids.", Arity = ArgumentArity.OneOrMore };
        var dryRun = new Option<bool>("--dry-run") { Description = "Only count them." };
        return tool.Define(
            new("cancel", "Cancel events' pending requests, and those that they have yet to get.") { ids, dryRun },
            run => CancelAsync(run, [.. run.Get(ids).Select(Values.EventId).Distinct()], run.Get(dryRun))
        );
    }

    private static async Task CancelAsync(Invocation run, List<Guid> ids, bool dryRun)
    {
        var outbox = await run.OpenAsync();
        var waiting = new List<(Guid Id, long Place)>();
        foreach (var id in ids)
        {
            var found = await outbox.Admin.GetEventAsync(id, run.Cancellation)
                ?? throw new ToolException(ExitCode.NotFound, $"There is no event {id}. Nothing was changed.");
            if (found.ProcessedAt is null || found.Requests.Any(request => request.State == RequestState.Pending))
            {
                waiting.Add((id, found.Requests is [var first, ..] ? first.Id : long.MaxValue));
            }
            else
            {
                run.Warn($"Event {id} has no pending request, so there is nothing to cancel.");
            }

            foreach (
                var request in found.Requests.Where(request =>
                    request.State is RequestState.Running or RequestState.Dead
                )
            )
            {
                run.Warn(
                    $"Request {request.Id} is {request.State.ToString().ToLowerInvariant()}, so this leaves it alone."
                );
            }
        }

        var events = Words.Count(waiting.Count, "event");
        var changed = 0;
        if (!dryRun && waiting.Count > 0)
        {
            await run.ConfirmAsync($"Cancel {events} in {outbox.Location}? Their pending requests will never run.");

            // Newest first, so that cancelling a key's holder starts no request that is about to be canceled.
            foreach (var (id, _) in waiting.OrderByDescending(@event => @event.Place))
            {
                changed += await CancelAsync(run, outbox.Admin, id) ? 1 : 0;
            }
        }

        run.Print(
            new
            {
                DryRun = dryRun,
                Matched = waiting.Count,
                Changed = changed,
            },
            dryRun ? $"Would cancel {events}." : $"Canceled {Words.Count(changed, "event")}."
        );
    }

    /// <summary>False if its requests have all started since they were counted.</summary>
    private static async Task<bool> CancelAsync(Invocation run, IOutboxAdmin admin, Guid id)
    {
        await admin.CancelEventAsync(id, run.Cancellation);
        var requests = (await admin.GetEventAsync(id, run.Cancellation))?.Requests ?? [];
        if (
            requests.Count == 0
            || requests.Any(request => request.State is RequestState.Canceled or RequestState.Pending)
        )
        {
            return true;
        }

        run.Warn($"Event {id} was not canceled, because its requests started meanwhile.");
        return false;
    }
}

using System.CommandLine;
using Outbox.Cli.Connecting;
using Outbox.Cli.Input;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

/// <summary>
/// Replays, cancels or purges: counts first, asks if the change cannot be undone, and then changes in steps.
/// </summary>
internal sealed class DeadChangeCommand(
    string verb,
    string pastTense,
    string? warning,
    Func<IOutboxAdmin, DeadChangeCommand.Change> changeOf
)
{
    private readonly FilterOptions _filters = new();
    private readonly Argument<string[]> _ids = new("ids")
    {
        Description = "Request ids, in place of a filter.",
        Arity = ArgumentArity.ZeroOrMore,
    };
    private readonly Option<bool> _all = new("--all") { Description = "Every dead request." };
    private readonly Option<bool> _dryRun = new("--dry-run") { Description = "Only count them." };
    private readonly Option<string> _rate = new("--rate")
    {
        Description = "Spread them out, such as 10/s or 30/m. The command does not wait for them.",
    };

    public delegate Task<long> Change(RequestFilter filter, BulkOptions options, CancellationToken cancellationToken);

    private bool IsIrreversible => warning is not null;

    public static Command Replay(Tool tool) =>
        new DeadChangeCommand("Replay", "Replayed", null, admin => admin.ReplayAsync).Define(
            tool,
            "Run dead requests again, with a fresh set of errors."
        );

    public static Command Cancel(Tool tool) =>
        new DeadChangeCommand("Cancel", "Canceled", "They can never be replayed.", admin => admin.CancelAsync).Define(
            tool,
            "Give up on dead requests, and keep their history."
        );

    public static Command Purge(Tool tool) =>
        new DeadChangeCommand("Purge", "Purged", "They are deleted for good.", admin => admin.PurgeAsync).Define(
            tool,
            "Delete dead requests and their errors."
        );

    private Command Define(Tool tool, string description)
    {
        var command = new Command(verb.ToLowerInvariant(), description) { _ids, _all, _dryRun };
        if (!IsIrreversible)
        {
            command.Add(_rate);
        }

        return tool.Define(_filters.AddTo(command), RunAsync);
    }

    private async Task RunAsync(Invocation run)
    {
        var ids = run.Get(_ids).Select(Values.RequestId).Distinct().ToList();
        var rate = !IsIrreversible && run.Text(_rate) is { } text ? Values.PerSecond(text, _rate.Name) : (double?)null;
        if (rate is not null && ids.Count > 1)
        {
            throw ToolException.BadInput(
                "--rate spreads out the requests that a filter matches. It does not apply to a list of ids."
            );
        }

        var outbox = await run.OpenAsync();
        var now = await outbox.NowAsync(run.Cancellation);
        var filter = _filters.Read(run, now);
        CheckScope(run, narrowed: ids.Count > 0 || filter != FilterOptions.AllDead);

        var mustConfirm = (IsIrreversible || run.Get(_all)) && !run.IsConfirmed && !run.Get(_dryRun);

        // End the filter at the present, so that requests which die while the operator reads the question are left out.
        var endsInThePast = filter.Until < now;
        var bounded = mustConfirm && !endsInThePast ? filter with { Until = now } : filter;
        List<RequestFilter> selections =
            ids.Count > 0 ? [.. ids.Select(id => filter with { RequestId = id })] : [bounded];
        var matched = await CountAsync(run, outbox, selections);
        if (run.Get(_dryRun))
        {
            var requests = Words.Count(matched, "dead request");
            run.Print(
                new
                {
                    DryRun = true,
                    Matched = matched,
                    Changed = 0,
                },
                $"Would {verb.ToLowerInvariant()} {requests}{DescribeSpread(matched, rate)}."
            );
            return;
        }

        if (mustConfirm && matched > 0)
        {
            var which = ids.Count > 0 || filter == FilterOptions.AllDead ? "" : $" ({filter with { State = null }})";
            await run.ConfirmAsync(
                $"{verb} {Words.Count(matched, "dead request")}{which} in {outbox.Location}? {warning}".TrimEnd()
            );
        }

        var changed = matched == 0 ? 0 : await ChangeAsync(run, outbox, selections, matched, rate);
        run.Print(
            new
            {
                DryRun = false,
                Matched = matched,
                Changed = changed,
            },
            $"{pastTense} {Words.Count(changed, "dead request")}{DescribeSpread(changed, rate)}."
        );
    }

    private static string DescribeSpread(long count, double? rate)
    {
        if (rate is not { } perSecond || count <= 1)
        {
            return "";
        }

        var seconds = Math.Min(Math.Ceiling(count / perSecond), Backoff.Longest.TotalSeconds);
        return $", spread over {Words.Duration(TimeSpan.FromSeconds(seconds))}";
    }

    private void CheckScope(Invocation run, bool narrowed)
    {
        if (narrowed && run.Get(_all))
        {
            throw ToolException.BadInput("--all means every dead request, so it does not go with ids or a filter.");
        }

        if (!narrowed && !run.Get(_all) && !run.Get(_dryRun))
        {
            throw ToolException.BadInput(
                $"Say which dead requests to {verb.ToLowerInvariant()}: ids, a filter such as --handler, or --all."
            );
        }
    }

    private async Task<long> CountAsync(Invocation run, Connection outbox, List<RequestFilter> selections)
    {
        var total = 0L;
        foreach (var selection in selections)
        {
            var count = await changeOf(outbox.Admin)(selection, new() { DryRun = true }, run.Cancellation);
            if (count == 0 && selection.RequestId is not null)
            {
                throw new ToolException(ExitCode.NotFound, $"No request matches: {selection}. Nothing was changed.");
            }

            total += count;
        }

        return total;
    }

    private async Task<long> ChangeAsync(
        Invocation run,
        Connection outbox,
        List<RequestFilter> selections,
        long matched,
        double? rate
    )
    {
        var progress = new BulkProgress(run.Terminal, pastTense, matched);
        var options = new BulkOptions { PerSecond = rate, Progress = selections.Count == 1 ? progress : null };

        async Task<long> ChangeEachAsync()
        {
            var changed = 0L;
            foreach (var selection in selections)
            {
                changed += await changeOf(outbox.Admin)(selection, options, run.Cancellation);
                progress.Report(changed);
            }

            return changed;
        }

        try
        {
            return await progress.ShowWhileAsync(ChangeEachAsync);
        }
        catch (Exception) when (progress.Done > 0)
        {
            run.Warn(
                $"{pastTense} at least {Words.Number(progress.Done)} of {Words.Number(matched)} before it stopped. "
                    + "The rest are still dead."
            );
            throw;
        }
    }
}

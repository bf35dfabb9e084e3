using System.CommandLine;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

/// <summary>Finds all of the sagas, asks, and then cancels those that are open.</summary>
internal sealed class SagasCancelCommand
{
    private readonly Argument<string> _name = SagasCommand.NameArgument();
    private readonly Argument<string[]> _ids = new("ids")
    {
        Description = "Their ids.",
        Arity = ArgumentArity.OneOrMore,
    };
    private readonly Option<string> _tenant = SagasCommand.TenantOption();
    private readonly Option<bool> _dryRun = new("--dry-run") { Description = "Only count them." };

    public static Command Create(Tool tool) => new SagasCancelCommand().Define(tool);

    private Command Define(Tool tool) =>
        tool.Define(
            new("cancel", "End open sagas, without running their code.") { _name, _ids, _tenant, _dryRun },
            RunAsync
        );

    private async Task RunAsync(Invocation run)
    {
        var outbox = await run.OpenAsync();
        var (name, tenant, dryRun) = (run.Get(_name), run.Text(_tenant), run.Get(_dryRun));
        var open = new List<string>();
        foreach (var id in run.Get(_ids).Distinct())
        {
            var state = (await SagasCommand.FindAsync(outbox.Admin, name, id, tenant, run.Cancellation)).Saga.State;
            if (state == SagaState.Open)
            {
                open.Add(id);
            }
            else
            {
                run.Warn($"The saga {name} '{id}' is {state.ToString().ToLowerInvariant()} already.");
            }
        }

        var canceled = 0;
        if (!dryRun && open.Count > 0)
        {
            await run.ConfirmAsync(
                $"Cancel {Words.Count(open.Count, "saga")} in {outbox.Location}? "
                    + "No timeout or later event will run, so nothing is compensated."
            );
            foreach (var id in open)
            {
                canceled += await outbox.Admin.CancelSagaAsync(name, id, tenant, run.Cancellation) ? 1 : 0;
            }
        }

        run.Print(
            new
            {
                DryRun = dryRun,
                Matched = open.Count,
                Changed = canceled,
            },
            dryRun ? $"Would cancel {Words.Count(open.Count, "saga")}." : $"Canceled {Words.Count(canceled, "saga")}."
        );
    }
}

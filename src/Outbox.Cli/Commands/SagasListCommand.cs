using System.CommandLine;
using Outbox.Cli.Input;
using Outbox.Cli.Output;
using static Outbox.Cli.Commands.EventFilterOptions;

namespace Outbox.Cli.Commands;

internal static class SagasListCommand
{
    public static Command Create(Tool tool)
    {
        var name = Text("--name", "name", "Only sagas with this name.");
        var id = Text("--id", "id", "Only those with this id.");
        var tenant = Text("--tenant", "name", "Only this tenant's.");
        var state = Text("--state", "open|completed|canceled", "Only those in this state.");
        var olderThan = Text(
            "--older-than",
            "age",
            "Only those started this long ago, such as 1d. The oldest come first."
        );
        var limit = new PageOptions().Limit;
        var after = new Option<long?>("--after")
        {
            Description = "Go on from here, as the page before says.",
            HelpName = "number",
        };
        return tool.Define(
            new("list", "List sagas, newest first.") { name, id, tenant, state, olderThan, limit, after },
            async run =>
            {
                var filter = new SagaFilter
                {
                    Name = run.Text(name),
                    Id = run.Text(id),
                    Tenant = run.Text(tenant),
                    State = ReadState(run.Text(state)),
                    OlderThan = run.Text(olderThan) is { } age ? Values.Duration(age, olderThan.Name) : null,
                };
                var outbox = await run.OpenAsync();
                var found = await outbox.Admin.SearchSagasAsync(
                    filter,
                    run.Get(limit),
                    run.Get(after),
                    run.Cancellation
                );
                var now = await outbox.NowAsync(run.Cancellation);
                run.Print(found, page => Draw(page, found, now));
            }
        );
    }

    private static SagaState? ReadState(string? text) =>
        text?.ToLowerInvariant() switch
        {
            null => null,
            "open" => SagaState.Open,
            "completed" => SagaState.Completed,
            "canceled" => SagaState.Canceled,
            _ => throw ToolException.BadInput($"--state is '{text}'. Give open, completed or canceled."),
        };

    private static void Draw(Page page, SagaPage found, DateTimeOffset now)
    {
        if (found.Sagas.Count == 0)
        {
            page.Line("No saga matches. Retention deletes finished sagas after a while.");
            return;
        }

        var showsTenants = found.Sagas.Any(saga => saga.Tenant is not null);
        string[] tenant = showsTenants ? ["TENANT"] : [];
        page.Table(
            ["NAME", "ID", .. tenant, "STATE", "STARTED", "UPDATED", "STEPS"],
            found.Sagas.Select(saga => Row(saga, showsTenants, now))
        );
        if (found.Next is { } next)
        {
            page.Space().Line($"There are more. Add --after {next} for the next page.", Cell.Faint);
        }
    }

    private static Cell[] Row(SagaSummary saga, bool showsTenant, DateTimeOffset now)
    {
        Cell[] tenant = showsTenant ? [saga.Tenant] : [];
        return
        [
            saga.Name,
            saga.Id,
            .. tenant,
            saga.State.ToString().ToLowerInvariant(),
            Words.Ago(saga.StartedAt, now),
            Words.Ago(saga.UpdatedAt, now),
            SagasShowCommand.CountSteps(saga),
        ];
    }
}

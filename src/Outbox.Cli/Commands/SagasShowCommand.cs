using System.CommandLine;
using Outbox.Cli.Output;
using Spectre.Console;

namespace Outbox.Cli.Commands;

internal static class SagasShowCommand
{
    private const int MostSteps = 50;

    public static Command Create(Tool tool)
    {
        var name = SagasCommand.NameArgument();
        var id = new Argument<string>("id") { Description = "Its id." };
        var tenant = SagasCommand.TenantOption();
        return tool.Define(
            new("show", "Show a saga with its data, steps and timeouts.") { name, id, tenant },
            async run =>
            {
                var admin = (await run.OpenAsync()).Admin;
                var found = await SagasCommand.FindAsync(
                    admin,
                    run.Get(name),
                    run.Get(id),
                    run.Text(tenant),
                    run.Cancellation
                );
                var result = new
                {
                    found.Saga,
                    Data = new Payload(found.Data),
                    found.Steps,
                    found.Timeouts,
                    found.Unfinished,
                };
                run.Print(result, page => Draw(page, found));
            }
        );
    }

    public static string CountSteps(SagaSummary saga) =>
        Words.Number(saga.StepsRun)
        + (saga.StepsIgnored == 0 ? "" : $", and {Words.Number(saga.StepsIgnored)} ignored");

    private static void Draw(Page page, SagaDetails found)
    {
        var saga = found.Saga;
        page.Heading($"Saga {saga.Name} {saga.Id}")
            .Facts(
                ("tenant", saga.Tenant),
                ("state", saga.State.ToString().ToLowerInvariant()),
                ("started", Words.Time(saga.StartedAt)),
                ("updated", Words.Time(saga.UpdatedAt)),
                ("finished", Words.Time(saga.FinishedAt)),
                ("steps", CountSteps(saga))
            );
        page.Heading("Data").Block(ShowCommand.Describe(found.Data));
        page.Heading(found.Steps.Count > MostSteps ? $"The last {MostSteps} steps" : "Steps")
            .Table(["STEP", "AT", "EVENT", "RESULT", "EVENT ID"], found.Steps.TakeLast(MostSteps).Select(Row));
        DrawRequests(page, "Timeouts", found.Timeouts);
        DrawRequests(page, "Events that have yet to run", found.Unfinished);
    }

    private static void DrawRequests(Page page, string heading, IReadOnlyList<RequestDetails> requests)
    {
        if (requests.Count > 0)
        {
            page.Heading(heading).Table(["REQUEST", "EVENT", "STATE", "DUE", "LAST ERROR"], requests.Select(Row));
        }
    }

    private static Cell[] Row(SagaStep step) =>
        [
            $"{step.Number}",
            Words.Time(step.RanAt),
            step.EventName,
            step.Ignored ? new Cell("ignored", Cell.Notable) : "ran",
            $"{step.EventId}",
        ];

    private static Cell[] Row(RequestDetails request) =>
        [
            $"{request.Id}",
            request.EventName,
            new Cell(
                request.State.ToString().ToLowerInvariant(),
                request.State == RequestState.Dead ? Cell.Bad : Style.Plain
            ),
            Words.Time(request.RunAt),
            Words.Summary(request.LastError),
        ];
}

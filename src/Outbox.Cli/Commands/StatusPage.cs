using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class StatusPage
{
    private const int MostGroups = 10;

    public static Page Draw(Page page, Status status)
    {
        var live = status.Workers.Count(worker => worker.Alive);
        var lost = status.Workers.Count(worker => !worker.Alive && !worker.Stopped);
        page.Line($"Outbox in {status.Location}", Cell.Strong)
            .Facts(
                ("time", Words.Time(status.Now)),
                ("workers", $"{live} live{(lost > 0 ? $", {lost} lost lately" : "")}"),
                (
                    "unprocessed",
                    $"{Words.Count(status.Unprocessed, "event")}{(status.OldestUnprocessedAge is { } age ? $", the oldest for {Words.Duration(age)}" : "")}"
                ),
                (
                    "unsubscribed",
                    status.Unsubscribed.Count == 0
                        ? null
                        : string.Join(
                            ", ",
                            status.Unsubscribed.Select(name => $"{Words.Number(name.Value)} {name.Key}")
                        )
                )
            );

        if (status.Handlers.Count > 0)
        {
            page.Space()
                .Table(
                    ["HANDLER", "PENDING", "RUNNING", "DEAD", "LAG", "OK/MIN", "FAIL/MIN", "CONDITION"],
                    status.Handlers.Select(handler =>
                        Row(handler, status.LastMinute.FirstOrDefault(runs => runs.HandlerName == handler.Name))
                    )
                );
        }

        if (status.Retrying.Count > 0)
        {
            page.Heading("Retrying, one example for each handler")
                .Table(
                    ["HANDLER", "REQUEST", "ERRORS", "LAST ERROR"],
                    status.Retrying.Select(request =>
                        new Cell[]
                        {
                            request.HandlerName,
                            $"{request.Id}",
                            $"{request.Errors} of {request.MaxErrors}",
                            Words.Summary(request.LastError),
                        }
                    )
                );
        }

        if (status.Dead.Count > 0)
        {
            page.Heading(
                status.Dead.Count > MostGroups
                    ? $"Dead, the largest {MostGroups} of {status.Dead.Count} groups"
                    : "Dead"
            );
            DeadListCommand.DrawGroups(page, status.Dead.Take(MostGroups), status.Now);
            page.Space().Line("Next: outbox dead list --handler <name>, then outbox dead show <id>.", Cell.Faint);
        }

        return page;
    }

    private static Cell[] Row(HandlerStats handler, Status.Runs? runs) =>
        [
            handler.Name,
            Cell.Number(handler.Pending),
            Cell.Number(handler.Running),
            Cell.Number(handler.Dead, Cell.Bad),
            Words.Duration(handler.OldestDueAge),
            Cell.Number(runs?.Succeeded ?? 0),
            Cell.Number(runs?.Failed ?? 0, Cell.Bad),
            HandlersCommand.Condition(handler),
        ];
}

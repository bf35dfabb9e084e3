using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class StatusPage
{
    private const int MostGroups = 10;

    public static Page Draw(Page page, Status status)
    {
        page.Line($"Outbox in {status.Location}", Cell.Strong)
            .Facts(
                ("time", Words.Time(status.Now)),
                ("workers", DescribeWorkers(status)),
                ("unprocessed", DescribeUnprocessed(status)),
                ("unsubscribed", DescribeUnsubscribed(status))
            );

        if (status.Handlers.Count > 0)
        {
            page.Space()
                .Table(
                    ["HANDLER", "PENDING", "RUNNING", "DEAD", "LAG", "OK/MIN", "FAIL/MIN", "CONDITION"],
                    status.Handlers.Select(handler => HandlerRow(handler, status))
                );
        }

        if (status.Retrying.Count > 0)
        {
            page.Heading("Retrying, one example for each handler")
                .Table(["HANDLER", "REQUEST", "ERRORS", "LAST ERROR"], status.Retrying.Select(RetryingRow));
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

    private static string DescribeWorkers(Status status)
    {
        var live = status.Workers.Count(worker => worker.Alive);
        var lost = status.Workers.Count(worker => !worker.Alive && !worker.Stopped);
        return lost > 0 ? $"{live} live, {lost} lost lately" : $"{live} live";
    }

    private static string DescribeUnprocessed(Status status)
    {
        var events = Words.Count(status.Unprocessed, "event");
        return status.OldestUnprocessedAge is { } age ? $"{events}, the oldest for {Words.Duration(age)}" : events;
    }

    private static string? DescribeUnsubscribed(Status status) =>
        status.Unsubscribed.Count == 0
            ? null
            : string.Join(", ", status.Unsubscribed.Select(name => $"{Words.Number(name.Value)} {name.Key}"));

    private static Cell[] HandlerRow(HandlerStats handler, Status status)
    {
        var runs = status.LastMinute.FirstOrDefault(runs => runs.HandlerName == handler.Name);
        return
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

    private static Cell[] RetryingRow(RequestDetails request) =>
        [
            request.HandlerName,
            $"{request.Id}",
            $"{request.Errors} of {request.MaxErrors}",
            Words.Summary(request.LastError),
        ];
}

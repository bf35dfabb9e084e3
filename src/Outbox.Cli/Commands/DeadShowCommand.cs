using System.CommandLine;
using Outbox.Cli.Input;
using Outbox.Cli.Output;

namespace Outbox.Cli.Commands;

internal static class DeadShowCommand
{
    private const int LongestPayload = 4000;
    private const int MostAttempts = 20;

    public static Command Create(Tool tool)
    {
        var id = new Argument<string>("id") { Description = "The id of a request in any state, or of an event." };
        return tool.Define(new("show", "Show a request with its event, payload and errors.") { id }, async run =>
        {
            var eventId = Guid.TryParse(run.Get(id), out var given) ? given : (Guid?)null;
            var requestId = eventId is null ? Values.RequestId(run.Get(id)) : (long?)null;
            var admin = (await run.OpenAsync()).Admin;
            var request = requestId is null
                ? null
                : (
                    await admin.SearchAsync(new() { RequestId = requestId }, 1, null, run.Cancellation)
                ).Requests.SingleOrDefault();
            var found = (
                (eventId ?? request?.EventId) is { } wanted ? await admin.GetEventAsync(wanted, run.Cancellation) : null
            )
                ?? throw new ToolException(
                    ExitCode.NotFound,
                    $"There is no {(eventId is null ? "request" : "event")} {run.Get(id)}."
                );
            var attempts = found.Attempts.Where(attempt => request is null || attempt.RequestId == request.Id).ToList();

            var @event = new
            {
                found.Id,
                found.Name,
                Data = new Payload(found.Data),
                found.Headers,
                found.Key,
                found.EntityName,
                found.EntityId,
                found.CorrelationId,
                found.RaisedAt,
                found.ProcessedAt,
            };
            run.Print(
                new
                {
                    Request = request,
                    Event = @event,
                    found.Requests,
                    Attempts = attempts,
                },
                page =>
                {
                    DrawRequest(page, request);
                    DrawEvent(page, found);
                    DrawAttempts(page, attempts);
                }
            );
        });
    }

    private static string State(RequestDetails request) =>
        $"{request.State.ToString().ToLowerInvariant()}{(request.Blocking ? ", blocks its key" : "")}";

    private static void DrawRequest(Page page, RequestDetails? request)
    {
        if (request is not null)
        {
            page.Heading($"Request {request.Id}")
                .Facts(
                    ("handler", request.HandlerName),
                    ("state", State(request)),
                    ("reason", request.Reason),
                    ("errors", $"{request.Errors} of {request.MaxErrors}"),
                    ("priority", $"{request.Priority}"),
                    ("due", Words.Time(request.RunAt)),
                    ("finished", Words.Time(request.FinishedAt))
                );
        }
    }

    private static void DrawEvent(Page page, EventDetails found)
    {
        page.Heading($"Event {found.Id}")
            .Facts([
                ("name", found.Name),
                ("raised", Words.Time(found.RaisedAt)),
                ("fanned out", Words.Time(found.ProcessedAt) ?? "not yet"),
                ("key", found.Key),
                (
                    "entity",
                    (found.EntityName ?? found.EntityId) is null ? null : $"{found.EntityName} {found.EntityId}"
                ),
                ("correlation id", found.CorrelationId),
                .. found.Headers.Select(header => ("header", (string?)$"{header.Key}: {header.Value}")),
            ]);
        page.Heading("Payload")
            .Block(
                found.Data.Length > LongestPayload
                    ? $"{found.Data[..LongestPayload]}…\n(--json prints all of it)"
                    : found.Data
            );
        if (found.Requests.Count > 0)
        {
            page.Heading("The event's requests")
                .Table(
                    ["ID", "HANDLER", "ERRORS", "STATE"],
                    found.Requests.Select(request =>
                        new Cell[] { $"{request.Id}", request.HandlerName, Cell.Number(request.Errors), State(request) }
                    )
                );
        }
    }

    private static void DrawAttempts(Page page, List<FailedAttempt> attempts)
    {
        if (attempts.Count > 0)
        {
            page.Heading(attempts.Count > MostAttempts ? $"The last {MostAttempts} failed attempts" : "Failed attempts")
                .Table(
                    ["REQUEST", "ATTEMPT", "FAILED", "WORKER", "ERROR"],
                    attempts
                        .TakeLast(MostAttempts)
                        .Select(attempt =>
                            new Cell[]
                            {
                                $"{attempt.RequestId}",
                                $"{attempt.Attempt}",
                                Words.Time(attempt.FailedAt),
                                attempt.Worker,
                                Words.Summary(attempt.Error),
                            }
                        )
                );
            page.Heading("Last error").Block(attempts[^1].Error);
        }
    }
}

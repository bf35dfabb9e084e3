using System.CommandLine;
using Outbox.Cli.Input;
using Outbox.Cli.Output;
using Outbox.Common;

namespace Outbox.Cli.Commands;

/// <summary>Shows one request or event, for both <c>dead show</c> and <c>events show</c>.</summary>
internal static class ShowCommand
{
    private const int LongestPayload = 4000;
    private const int MostAttempts = 20;

    public static Command Create(Tool tool, string description)
    {
        var id = new Argument<string>("id") { Description = "The id of a request in any state, or of an event." };
        var payload = new Option<bool>("--payload")
        {
            Description = "Print only the whole payload, as JSON. For an edited request, that is its last edit.",
        };
        return tool.Define(new("show", description) { id, payload }, run =>
            run.Get(payload) ? PrintPayloadAsync(run, run.Get(id)) : ShowAsync(run, run.Get(id))
        );
    }

    private static async Task PrintPayloadAsync(Invocation run, string id)
    {
        var (request, found) = await FindAsync(run, id);
        if (found.ErasedAt is not null)
        {
            throw new ToolException(ExitCode.NotFound, $"The payload was erased at {Words.Time(found.ErasedAt)}.");
        }

        var data = found.Edits.LastOrDefault(edit => edit.RequestId == request?.Id)?.Data ?? found.Data;
        await run.Terminal.Output.WriteLineAsync(JsonOutput.Write(new Payload(data), indented: false));
    }

    private static async Task ShowAsync(Invocation run, string id)
    {
        var (request, found) = await FindAsync(run, id);
        var attempts = found.Attempts.Where(attempt => request is null || attempt.RequestId == request.Id).ToList();
        var edits = found.Edits.Where(edit => request is null || edit.RequestId == request.Id).ToList();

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
            found.Tenant,
            found.ErasedAt,
        };
        run.Print(
            new
            {
                Request = request,
                Event = @event,
                found.Requests,
                Attempts = attempts,
                Edits = edits.Select(edit => new
                {
                    edit.RequestId,
                    edit.EditedAt,
                    edit.Actor,
                    Data = new Payload(edit.Data),
                }),
            },
            page =>
            {
                DrawRequest(page, request);
                DrawEvent(page, found, edits);
                DrawAttempts(page, attempts);
            }
        );
    }

    /// <summary>Finds an event by its id, or a request and its event by the request's id.</summary>
    private static async Task<(RequestDetails? Request, EventDetails Event)> FindAsync(Invocation run, string id)
    {
        if (Guid.TryParse(id, out var eventId))
        {
            var outbox = await run.OpenAsync();
            var @event = await outbox.Admin.GetEventAsync(eventId, run.Cancellation);
            return (null, @event ?? throw NotFound("event", id));
        }

        var filter = new RequestFilter { RequestId = Values.RequestId(id) };
        var admin = (await run.OpenAsync()).Admin;
        var matches = await admin.SearchAsync(filter, 1, null, run.Cancellation);
        var request = matches.Requests.SingleOrDefault() ?? throw NotFound("request", id);
        var itsEvent = await admin.GetEventAsync(request.EventId, run.Cancellation);
        return (request, itsEvent ?? throw NotFound("request", id));
    }

    private static ToolException NotFound(string what, string id) =>
        new(ExitCode.NotFound, $"There is no {what} {id}.");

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
                    ("progress", request.ProgressMessage),
                    ("errors", $"{request.Errors} of {request.MaxErrors}"),
                    ("priority", $"{request.Priority}"),
                    ("due", Words.Time(request.RunAt)),
                    ("finished", Words.Time(request.FinishedAt))
                );
        }
    }

    private static void DrawEvent(Page page, EventDetails found, List<PayloadEdit> edits)
    {
        var entity = (found.EntityName ?? found.EntityId) is null ? null : $"{found.EntityName} {found.EntityId}";
        page.Heading($"Event {found.Id}")
            .Facts([
                ("name", found.Name),
                ("raised", Words.Time(found.RaisedAt)),
                ("fanned out", Words.Time(found.ProcessedAt) ?? "not yet"),
                ("key", found.Key),
                ("entity", entity),
                ("correlation id", found.CorrelationId),
                ("tenant", found.Tenant),
                .. found.Headers.Select(header => ("header", (string?)$"{header.Key}: {header.Value}")),
            ]);
        page.Heading(edits.Count > 0 ? "Original payload" : "Payload")
            .Block(found.ErasedAt is null ? Describe(found.Data) : $"(erased at {Words.Time(found.ErasedAt)})");
        foreach (var edit in edits)
        {
            page.Heading($"Edited for request {edit.RequestId} by {edit.Actor} at {Words.Time(edit.EditedAt)}")
                .Block(Describe(edit.Data));
        }

        if (found.Requests.Count > 0)
        {
            page.Heading("The event's requests")
                .Table(["ID", "HANDLER", "ERRORS", "STATE"], found.Requests.Select(Row));
        }
    }

    /// <summary>A payload for the terminal.</summary>
    public static string Describe(string data)
    {
        if (EncodedPayload.Read(data) is { } encoded)
        {
            return $"{encoded.ContentType}, {Words.Count(encoded.Bytes.Length, "byte")}";
        }

        return data.Length > LongestPayload ? $"{data[..LongestPayload]}…\n(--json prints all of it)" : data;
    }

    private static void DrawAttempts(Page page, List<FailedAttempt> attempts)
    {
        if (attempts.Count == 0)
        {
            return;
        }

        var heading = attempts.Count > MostAttempts ? $"The last {MostAttempts} failed attempts" : "Failed attempts";
        page.Heading(heading)
            .Table(["REQUEST", "ATTEMPT", "FAILED", "WORKER", "ERROR"], attempts.TakeLast(MostAttempts).Select(Row));
        page.Heading("Last error").Block(attempts[^1].Error);
    }

    private static Cell[] Row(RequestDetails request) =>
        [$"{request.Id}", request.HandlerName, Cell.Number(request.Errors), State(request)];

    private static Cell[] Row(FailedAttempt attempt) =>
        [
            $"{attempt.RequestId}",
            $"{attempt.Attempt}",
            Words.Time(attempt.FailedAt),
            attempt.Worker,
            Words.Summary(attempt.Error),
        ];
}

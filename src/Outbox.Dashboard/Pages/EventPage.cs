using System.Text;
using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Rendering;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>One event: what each handler did with it, and what it holds.</summary>
internal sealed record EventPage(EventDetails Event, Timeline Timeline, string Payload)
{
    public const int PayloadShown = 20_000;
    public const int HeadersShown = 100;
    public const int EditsShown = 20;

    public static async Task<IResult> ShowAsync(Visit visit) =>
        await FindAsync(visit) is { } found
            ? visit.Page(
                Format.Clip(found.Name, 100),
                new Views_Event { Model = new EventPage(found, new Timeline(found, visit.Now), PayloadOf(found)) }
            )
            : Missing(visit);

    public static async Task<IResult> DownloadAsync(Visit visit) =>
        await FindAsync(visit) is { } found
            ? Results.Bytes(Encoding.UTF8.GetBytes(found.Data), "application/json", $"{found.Id}.json")
            : Missing(visit);

    private static Task<EventDetails?> FindAsync(Visit visit) =>
        visit.Admin.GetEventAsync(Guid.Parse((string)visit.Http.Request.RouteValues["id"]!), visit.Cancellation);

    public static IResult Missing(Visit visit) =>
        ProblemPage.Show(
            visit,
            StatusCodes.Status404NotFound,
            "There is no such event",
            "Its transaction may not have committed, or retention may have removed it."
        );

    /// <summary>An edit, or a saga's data, is described as an event's own payload is.</summary>
    public static string PayloadOf(string data) =>
        PayloadOf(
            new EventDetails
            {
                Name = "",
                Data = data,
                Headers = new Dictionary<string, string>(),
            }
        );

    private static string PayloadOf(EventDetails found) =>
        found.CodecContentType is { } contentType ? $"{contentType}, {Format.Count(found.Size, "byte")}"
        : found.Data.Length > PayloadShown ? found.Data
        : JsonFormat.Indent(found.Data) ?? found.Data;
}

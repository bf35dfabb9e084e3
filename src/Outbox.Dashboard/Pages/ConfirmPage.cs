using System.Globalization;
using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Rendering;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>Counts what a repair would change, and then makes it.</summary>
internal sealed record ConfirmPage(
    Repair Repair,
    RequestFilter Filter,
    long Count,
    IReadOnlyList<RequestDetails> Sample,
    IReadOnlyList<Finding> Holdups,
    string Back
)
{
    public const int DefaultRate = 10;

    private const int SampleSize = 5;

    public static async Task<IResult> ShowAsync(Visit visit, Repair repair)
    {
        var asked = Read(visit, repair);
        var stats = await visit.Admin.GetStatsAsync(visit.Cancellation);
        visit.Now = stats.Now;

        // Ending the filter at the database's present keeps out whatever dies or is raised while the operator reads.
        var filter = asked.RequestId is not null || asked.Until < stats.Now ? asked : asked with { Until = stats.Now };
        var count = await repair.Of(visit.Admin)(filter, new BulkOptions { DryRun = true }, visit.Cancellation);
        var sample =
            count == 0
                ? []
                : (await visit.Admin.SearchAsync(filter, SampleSize, null, visit.Cancellation))
                    .Requests.Where(request =>
                        repair == Repair.RunNow
                            ? request.RunAt > stats.Now
                            : request.State is RequestState.Dead or RequestState.Pending
                    )
                    .ToList();
        var holdups = stats
            .Handlers.Where(handler =>
                repair.Runs
                && Finding.Holdup(handler) is not null
                && sample.Exists(request => request.HandlerName == handler.Name)
            )
            .Select(handler => new Finding(handler.Name, Finding.Holdup(handler)!));
        return visit.Page(
            repair.Verb,
            new Views_Confirm
            {
                Model = new ConfirmPage(repair, filter, count, sample, [.. holdups], Origin(visit, asked)),
            }
        );
    }

    public static async Task<IResult> ApplyAsync(Visit visit, Repair repair)
    {
        var filter = Read(visit, repair);
        var options = new BulkOptions { PerSecond = repair.Runs ? await ReadRateAsync(visit) : null };
        var count = await repair.Of(visit.Admin)(filter, options, visit.Cancellation);
        return Results.Redirect(Origin(visit, filter, Notice.Of(repair.Route, count)));
    }

    private static RequestFilter Read(Visit visit, Repair repair) =>
        FilterQuery.Read(visit) switch
        {
            { State: null } filter when repair.Runs => filter with
            {
                State = repair == Repair.Replay ? RequestState.Dead : RequestState.Pending,
            },
            var filter when filter == new RequestFilter() => throw new ArgumentException(
                "An empty filter would cancel everything. Set at least a state, such as dead."
            ),
            var filter => filter,
        };

    private static async Task<double> ReadRateAsync(Visit visit)
    {
        var text = visit.Http.Request.HasFormContentType
            ? (await visit.Http.Request.ReadFormAsync(visit.Cancellation))["rate"].ToString()
            : "";
        return
            double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var rate)
            && double.IsFinite(rate)
            && rate > 0
            ? rate
            : throw new ArgumentException(
                $"The rate is '{Format.Clip(text, 100)}'. Give a number of requests a second, above zero."
            );
    }

    /// <summary>
    /// The page to return to. It follows from the filter, so no address from outside is ever redirected to.
    /// </summary>
    private static string Origin(Visit visit, RequestFilter filter, params (string, string?)[] notice) =>
        filter switch
        {
            { EventId: { } id } => visit.Links.To($"events/{id}", notice),
            { State: RequestState.Dead } => visit.Links.To("dead", notice),
            _ => visit.Links.To("requests", filter with { Until = null }, notice),
        };
}

using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>One page of a search.</summary>
internal sealed record RequestsPage(
    RequestFilter Filter,
    RequestPage Found,
    bool IsFirst,
    CorrelationProgress? Progress
)
{
    public static async Task<IResult> ShowAsync(Visit visit)
    {
        var filter = FilterQuery.Read(visit);
        var before = FilterQuery.ReadId(visit, "before");
        var found = await visit.Admin.SearchAsync(filter, before: before, cancellationToken: visit.Cancellation);
        var progress = filter.CorrelationId is { } id
            ? await visit.Admin.GetCorrelationProgressAsync(id, visit.Cancellation)
            : null;
        return visit.Page(
            "Requests",
            new Views_Requests { Model = new RequestsPage(filter, found, before is null, progress) }
        );
    }
}

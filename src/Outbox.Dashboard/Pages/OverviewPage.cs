using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>What is wrong, then each handler's work, the troubled ones first.</summary>
internal sealed record OverviewPage(
    OutboxStats Stats,
    Period Period,
    IReadOnlyList<(HandlerStats Stats, Chart Chart)> Handlers,
    IReadOnlyList<DeadGroup> DeadGroups
)
{
    public const int GroupsShown = 3;

    /// <summary>
    /// Grouping reads each dead request's last error. Beyond this many, that is too much for a page that refreshes.
    /// </summary>
    private const int MostDeadToGroup = 10_000;

    public long Dead => Stats.Handlers.Sum(handler => handler.Dead);

    public static async Task<IResult> ShowAsync(Visit visit)
    {
        var period = Period.Named(visit.Query("period"));
        var readingStats = visit.Admin.GetStatsAsync(visit.Cancellation);
        var readingActivity = visit.Admin.GetActivityAsync(period.Length, visit.Cancellation);
        await Task.WhenAll(readingStats, readingActivity);
        var stats = await readingStats;
        var activity = (await readingActivity).ToLookup(step => step.HandlerName);
        var groups = stats.Handlers.Sum(handler => handler.Dead) is > 0 and <= MostDeadToGroup
            ? await visit.Admin.GetDeadGroupsAsync(null, visit.Cancellation)
            : [];

        // Ordered by what changes rarely, so that a row does not move from under the pointer.
        var handlers = stats
            .Handlers.OrderByDescending(handler => handler.Dead > 0 || handler.Unserved || handler.CircuitOpen)
            .Select(handler => (handler, new Chart(period, stats.Now, activity[handler.Name], handler.OldestDueAge)));
        visit.Now = stats.Now;
        return visit.Page(
            "Overview",
            new Views_Overview { Model = new OverviewPage(stats, period, [.. handlers], groups) },
            live: true
        );
    }
}

using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>The pages that are one table each.</summary>
internal static class Lists
{
    public const int ChangesShown = 200;

    public static async Task<IResult> WorkersAsync(Visit visit) =>
        visit.Page(
            "Workers",
            new Views_Workers { Model = await visit.Admin.GetWorkersAsync(visit.Cancellation) },
            live: true
        );

    public static async Task<IResult> SchedulesAsync(Visit visit) =>
        visit.Page(
            "Schedules",
            new Views_Schedules { Model = await visit.Admin.GetSchedulesAsync(visit.Cancellation) },
            live: true
        );

    public static async Task<IResult> ChangesAsync(Visit visit) =>
        visit.Page(
            "Changes",
            new Views_Changes { Model = await visit.Admin.GetChangesAsync(ChangesShown, visit.Cancellation) }
        );
}

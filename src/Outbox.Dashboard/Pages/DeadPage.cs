using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>Dead requests by handler and type of error.</summary>
internal sealed record DeadPage(RequestFilter Filter, IReadOnlyList<DeadGroup> Groups)
{
    public const int GroupsShown = 100;

    public static async Task<IResult> ShowAsync(Visit visit)
    {
        var filter = FilterQuery.Read(visit) with { State = RequestState.Dead };
        return visit.Page(
            "Dead requests",
            new Views_Dead
            {
                Model = new DeadPage(filter, await visit.Admin.GetDeadGroupsAsync(filter, visit.Cancellation)),
            }
        );
    }
}

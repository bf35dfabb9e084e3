using Outbox.Dashboard.Hosting;

namespace Outbox.Dashboard.Pages;

/// <summary>The changes to one handler or schedule, which take one click.</summary>
internal static class OneClickChanges
{
    public static async Task<IResult> PauseAsync(Visit visit)
    {
        await visit.Admin.PauseAsync(Name(visit), visit.Cancellation);
        return Done(visit, "", "pause");
    }

    public static async Task<IResult> ResumeAsync(Visit visit)
    {
        await visit.Admin.ResumeAsync(Name(visit), visit.Cancellation);
        return Done(visit, "", "resume");
    }

    public static async Task<IResult> SetScheduleAsync(Visit visit, bool enabled)
    {
        await visit.Admin.ChangeScheduleAsync(Name(visit), schedule => schedule.Enabled = enabled, visit.Cancellation);
        return Done(visit, "schedules", enabled ? "enable" : "disable");
    }

    public static async Task<IResult> TriggerAsync(Visit visit)
    {
        var eventId = await visit.Admin.TriggerScheduleAsync(Name(visit), visit.Cancellation);
        return Done(visit, $"events/{eventId}", "trigger");
    }

    private static string Name(Visit visit) =>
        visit.Query("name") ?? throw new ArgumentException("The name is missing.");

    private static IResult Done(Visit visit, string route, string change) =>
        Results.Redirect(visit.Links.To(route, [("period", visit.Query("period")), .. Notice.Of(change)]));
}

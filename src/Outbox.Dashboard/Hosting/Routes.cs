using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;
using Outbox.Dashboard.Pages;

namespace Outbox.Dashboard.Hosting;

/// <summary>Every route of the dashboard. All of them go through <see cref="GuardedRoute"/>.</summary>
internal static class Routes
{
    public static IEndpointConventionBuilder Map(IEndpointRouteBuilder endpoints, Site site)
    {
        var group = endpoints.MapGroup(site.Path);
        Add(HttpMethods.Get, "", OverviewPage.ShowAsync);
        Add(HttpMethods.Get, "dead", DeadPage.ShowAsync);
        Add(HttpMethods.Get, "requests", RequestsPage.ShowAsync);
        Add(HttpMethods.Get, "events", EventsPage.ShowAsync);
        Add(HttpMethods.Get, "events/{id:guid}", EventPage.ShowAsync);
        Add(HttpMethods.Get, "events/{id:guid}/data", EventPage.DownloadAsync);
        Add(HttpMethods.Get, SagasPage.Route, SagasPage.ShowAsync);
        Add(HttpMethods.Get, OneSagaPage.Route, OneSagaPage.ShowAsync);
        Add(HttpMethods.Get, "workers", Lists.WorkersAsync);
        Add(HttpMethods.Get, "schedules", Lists.SchedulesAsync);
        Add(HttpMethods.Get, "changes", Lists.ChangesAsync);
        Map(HttpMethods.Get, "assets/{name}", Asset.ServeAsync, changes: false);

        Add(HttpMethods.Get, EditPage.Route, EditPage.ShowAsync, changes: true);
        Add(HttpMethods.Post, EditPage.Route, EditPage.ApplyAsync);
        Add(HttpMethods.Get, ErasePage.Route, ErasePage.ShowAsync, changes: true);
        Add(HttpMethods.Post, ErasePage.Route, ErasePage.ApplyAsync);
        Add(HttpMethods.Get, CancelEventPage.Route, CancelEventPage.ShowAsync, changes: true);
        Add(HttpMethods.Post, CancelEventPage.Route, CancelEventPage.ApplyAsync);
        Add(HttpMethods.Get, OneSagaPage.CancelRoute, OneSagaPage.ConfirmCancelAsync, changes: true);
        Add(HttpMethods.Post, OneSagaPage.CancelRoute, OneSagaPage.CancelAsync);
        Add(HttpMethods.Post, DeadPage.ExportRoute, DeadPage.ExportAsync);
        foreach (var repair in Repair.All)
        {
            Add(HttpMethods.Get, repair.Route, visit => ConfirmPage.ShowAsync(visit, repair), changes: true);
            Add(HttpMethods.Post, repair.Route, visit => ConfirmPage.ApplyAsync(visit, repair));
        }

        Add(HttpMethods.Post, "handlers/pause", OneClickChanges.PauseAsync);
        Add(HttpMethods.Post, "handlers/resume", OneClickChanges.ResumeAsync);
        Add(HttpMethods.Post, "schedules/enable", visit => OneClickChanges.SetScheduleAsync(visit, enabled: true));
        Add(HttpMethods.Post, "schedules/disable", visit => OneClickChanges.SetScheduleAsync(visit, enabled: false));
        Add(HttpMethods.Post, "schedules/trigger", OneClickChanges.TriggerAsync);

        group.ExcludeFromDescription();
        return site.Policy is null ? group : group.RequireAuthorization(site.Policy);

        void Add(string method, string route, Func<Visit, Task<IResult>> answer, bool changes = false) =>
            Map(
                method,
                route,
                visit => visit.MustChooseDatabase ? Lists.DatabasesAsync(visit) : answer(visit),
                changes
            );

        void Map(string method, string route, Func<Visit, Task<IResult>> answer, bool changes) =>
            group.MapMethods(
                route,
                [method],
                new GuardedRoute(site, route, changes || method == HttpMethods.Post, answer).RunAsync
            );
    }
}

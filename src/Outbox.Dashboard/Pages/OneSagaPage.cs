using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Rendering;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>One saga: its data, its steps and what it waits for, and cancelling it.</summary>
internal static class OneSagaPage
{
    public const string Route = "saga";
    public const string CancelRoute = "cancel-saga";
    public const int StepsShown = 100;
    public const int RequestsShown = 50;

    public static async Task<IResult> ShowAsync(Visit visit) =>
        await FindAsync(visit) is { } found
            ? visit.Page(Format.Clip($"{found.Saga.Name} {found.Saga.Id}", 100), new Views_Saga { Model = found })
            : Missing(visit);

    public static async Task<IResult> ConfirmCancelAsync(Visit visit) =>
        await FindAsync(visit) is { } found
            ? visit.Page("Cancel", new Views_CancelSaga { Model = found })
            : Missing(visit);

    public static async Task<IResult> CancelAsync(Visit visit)
    {
        if (await FindAsync(visit) is not { Saga: var saga })
        {
            return Missing(visit);
        }

        var wasOpen = await visit.Admin.CancelSagaAsync(saga.Name, saga.Id, saga.Tenant, visit.Cancellation);
        return Results.Redirect(visit.Links.To(Route, saga, Notice.Of(CancelRoute, wasOpen ? 1 : 0)));
    }

    private static Task<SagaDetails?> FindAsync(Visit visit) =>
        visit.Admin.GetSagaAsync(
            visit.Query("name") ?? throw new ArgumentException("The saga's name is missing."),
            visit.Query("id") ?? throw new ArgumentException("The saga's id is missing."),
            visit.Query("tenant"),
            visit.Cancellation
        );

    private static IResult Missing(Visit visit) =>
        ProblemPage.Show(
            visit,
            StatusCodes.Status404NotFound,
            "There is no such saga",
            "It may not have started, or retention may have removed it."
        );
}

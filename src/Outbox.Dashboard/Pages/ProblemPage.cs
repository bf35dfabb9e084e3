using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Views;

namespace Outbox.Dashboard.Pages;

/// <summary>Says why there is no answer.</summary>
internal sealed record ProblemPage(string Title, string Detail)
{
    public static IResult Show(Visit visit, int status, string title, string detail) =>
        visit.Page(title, new Views_Problem { Model = new ProblemPage(title, detail) }, status: status);
}

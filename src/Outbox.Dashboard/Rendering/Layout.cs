namespace Outbox.Dashboard.Rendering;

/// <summary>A whole page. The content of a <paramref name="Live"/> one is refreshed by the script.</summary>
internal sealed record Layout(string Title, View Content, bool Live)
{
    public static readonly (string Route, string Label)[] Sections =
    [
        ("", "Overview"),
        ("dead", "Dead"),
        ("requests", "Requests"),
        ("events", "Events"),
        ("sagas", "Sagas"),
        ("workers", "Workers"),
        ("schedules", "Schedules"),
        ("changes", "Changes"),
    ];
}

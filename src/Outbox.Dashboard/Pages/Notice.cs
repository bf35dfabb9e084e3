using System.Globalization;
using Outbox.Dashboard.Hosting;
using Outbox.Dashboard.Rendering;

namespace Outbox.Dashboard.Pages;

/// <summary>
/// Reports a change on the page after it. The address carries only a word and a number, so a link cannot put its own
/// text there.
/// </summary>
internal static class Notice
{
    public static (string Name, string? Value)[] Of(string change, long? count = null) =>
        [("done", change), ("count", count?.ToString(CultureInfo.InvariantCulture))];

    public static string? Read(Visit visit)
    {
        var count = long.TryParse(visit.Query("count"), NumberStyles.None, CultureInfo.InvariantCulture, out var given)
            ? given
            : 0;
        var requests = Format.Count(count, "request");
        return visit.Query("done") switch
        {
            "replay" => $"Replayed {requests}.",
            "run-now" => $"Brought {requests} forward.",
            "cancel" => $"Canceled {requests}.",
            "cancel-event" => "Canceled the event's pending requests, and any that it has yet to get.",
            "cancel-saga" => count > 0 ? "Canceled the saga." : "The saga had finished already.",
            "edit" => "Replayed the request with the edited payload.",
            "erase" => $"Erased {Format.Count(count, "event")}.",
            "pause" => "Paused the handler on every worker. Requests that are running will finish.",
            "resume" => "Resumed the handler.",
            "enable" => "Enabled the schedule.",
            "disable" => "Disabled the schedule.",
            "trigger" => "Raised the schedule's event.",
            _ => null,
        };
    }
}

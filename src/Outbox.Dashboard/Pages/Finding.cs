using static Outbox.Dashboard.Rendering.Format;

namespace Outbox.Dashboard.Pages;

/// <summary>A reason why work is not getting done, other than dead requests.</summary>
internal sealed record Finding(string Subject, string Text, RequestFilter? Requests = null)
{
    private static readonly TimeSpan Late = TimeSpan.FromMinutes(1);

    public static IEnumerable<Finding> In(OverviewPage overview)
    {
        var stats = overview.Stats;
        if (stats.OldestUnprocessedAge is { } age && age > Late)
        {
            yield return new(
                "Fan-out",
                $"is {Duration(age)} behind, with {Count(stats.Unprocessed, "event")} unprocessed. Check the workers."
            );
        }

        foreach (var (handler, chart) in overview.Handlers)
        {
            var pending = new RequestFilter { HandlerName = handler.Name, State = RequestState.Pending };
            if (chart.IsFailing && handler.Pending > 0)
            {
                yield return new(
                    handler.Name,
                    "failed most of its attempts in the last minute. Its pending requests show the errors.",
                    pending
                );
            }

            if (Holdup(handler) is { } holdup)
            {
                yield return new(handler.Name, holdup, pending);
            }

            if (handler.Blocking > 0)
            {
                yield return new(
                    handler.Name,
                    $"has {Count(handler.Blocking, "key")} blocked by a dead request.",
                    pending with
                    {
                        State = RequestState.Dead,
                    }
                );
            }
        }
    }

    /// <summary>Why a request of this handler would not run promptly, if there is a reason.</summary>
    public static string? Holdup(HandlerStats handler) =>
        handler switch
        {
            { Paused: true } => "is paused. Its requests wait until it is resumed.",
            { Unserved: true } => "is not served by any live worker. Its requests wait.",
            { CircuitOpen: true } => "has an open circuit after repeated errors. Its requests wait.",
            { OldestDueAge: { } age } when age > Late => $"is {Duration(age)} behind.",
            _ => null,
        };
}

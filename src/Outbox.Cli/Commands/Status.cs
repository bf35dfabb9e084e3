using Outbox.Cli.Connecting;

namespace Outbox.Cli.Commands;

/// <summary>Everything that <c>status</c> shows, in the shape of its JSON.</summary>
internal sealed record Status(
    string Location,
    DateTimeOffset Now,
    long Unprocessed,
    TimeSpan? OldestUnprocessedAge,
    IReadOnlyList<HandlerStats> Handlers,
    IReadOnlyList<Status.Runs> LastMinute,
    IReadOnlyList<RequestDetails> Retrying,
    IReadOnlyList<DeadGroup> Dead,
    IReadOnlyDictionary<string, long> Unsubscribed,
    IReadOnlyList<WorkerStatus> Workers
)
{
    private const int HandlersToSample = 10;

    public static async Task<Status> ReadAsync(Connection outbox, CancellationToken cancellationToken)
    {
        var admin = outbox.Admin;
        var stats = await admin.GetStatsAsync(cancellationToken);
        var activity = await admin.GetActivityAsync(TimeSpan.FromMinutes(1), cancellationToken);
        var runs = activity.GroupBy(
            step => step.HandlerName,
            (handler, steps) => new Runs(handler, steps.Sum(step => step.Succeeded), steps.Sum(step => step.Failed))
        );

        var retrying = await SampleRetryingAsync(admin, stats, cancellationToken);

        return new Status(
            outbox.Location,
            stats.Now,
            stats.Unprocessed,
            stats.OldestUnprocessedAge,
            stats.Handlers,
            [.. runs],
            retrying,
            await admin.GetDeadGroupsAsync(null, cancellationToken),
            stats.Unsubscribed,
            await admin.GetWorkersAsync(cancellationToken)
        );
    }

    /// <summary>One pending request that has failed, for each of the handlers with the largest backlogs.</summary>
    private static async Task<List<RequestDetails>> SampleRetryingAsync(
        IOutboxAdmin admin,
        OutboxStats stats,
        CancellationToken cancellationToken
    )
    {
        var busiest = stats
            .Handlers.Where(handler => handler.Pending > 0)
            .OrderByDescending(handler => handler.Pending)
            .Take(HandlersToSample);
        var retrying = new List<RequestDetails>();
        foreach (var handler in busiest)
        {
            // Every error contains the empty text, so this finds the requests that have an error.
            var filter = new RequestFilter
            {
                State = RequestState.Pending,
                HandlerName = handler.Name,
                ErrorText = "",
            };
            var failed = await admin.SearchAsync(filter, cancellationToken: cancellationToken);
            retrying.AddRange(failed.Requests.Where(request => request.Errors > 0).Take(1));
        }

        return retrying;
    }

    public sealed record Runs(string HandlerName, long Succeeded, long Failed);
}

using Outbox.Configuration;
using Outbox.Leases;
using Outbox.Storage;

namespace Outbox.Claiming;

/// <summary>Decides how many requests to ask for of each handler.</summary>
/// <param name="routes">What this worker can run, by subscription.</param>
/// <param name="slots">How many handlers it runs at once.</param>
/// <param name="claims">What it holds already.</param>
/// <param name="isStuck">Whether a handler has so many runs that never returned that it gets no more.</param>
internal sealed class ClaimPlanner(
    IReadOnlyDictionary<int, Route> routes,
    int slots,
    ClaimTracker claims,
    Func<int, bool> isStuck
)
{
    private const int LargestBatchClaim = 2000;

    /// <summary>
    /// Batch handlers are claimed apart. With their larger limit, a worker would take more of the other handlers'
    /// requests than it can start.
    /// </summary>
    private readonly PlannedHandler[][] _groups =
    [
        .. routes
            .Values.GroupBy(route => route.HandlerId)
            .Select(Plan)
            .GroupBy(planned => planned.Handler.IsBatch)
            .Select(group => group.ToArray()),
    ];

    public IReadOnlyDictionary<int, Route> Routes => routes;

    /// <summary>The subscriptions whose requests need only a free slot.</summary>
    public int[] SubscriptionsWithoutLimits() =>
        [
            .. _groups
                .SelectMany(group => group)
                .Where(planned => !planned.Handler.IsLimited && !isStuck(planned.Quota.HandlerId))
                .SelectMany(planned => planned.Quota.Subscriptions),
        ];

    /// <summary>One claim for each entry. <paramref name="room"/> counts runs, of which a batch is one.</summary>
    public IEnumerable<(HandlerQuota[] Handlers, int Limit)> For(int room)
    {
        foreach (var group in _groups)
        {
            var quotas = Array.ConvertAll(group, planned => planned.Quota with { Limit = LimitOf(planned, room) });
            var largest = quotas.Max(quota => quota.Limit);
            if (largest > 0)
            {
                yield return (quotas, Math.Max(room, largest));
            }
        }
    }

    private static PlannedHandler Plan(IGrouping<int, Route> routesOfHandler)
    {
        var handler = routesOfHandler.First().Handler;
        int[] subscriptions = [.. routesOfHandler.Select(route => route.SubscriptionId)];
        return new PlannedHandler(
            handler,
            new HandlerQuota(routesOfHandler.Key, subscriptions, Limit: 0) { SharedLimits = handler.SharedLimits }
        );
    }

    private int LimitOf(PlannedHandler planned, int room)
    {
        var (handler, quota) = planned;
        if (isStuck(quota.HandlerId))
        {
            return 0;
        }

        if (!handler.IsLimited)
        {
            return room;
        }

        var mostRuns = Math.Min(handler.Options.MaxConcurrency ?? slots, slots);
        var notYetHeld = (mostRuns * handler.BatchSize) - claims.HeldOf(quota.HandlerId);
        var wanted = Math.Min(notYetHeld, room * handler.BatchSize);
        return Math.Clamp(wanted, 0, Math.Max(LargestBatchClaim, handler.BatchSize));
    }

    private sealed record PlannedHandler(HandlerDefinition Handler, HandlerQuota Quota);
}

using Outbox.Configuration;
using Outbox.Events;
using Outbox.Leases;
using Outbox.Running;
using Outbox.Storage;

namespace Outbox.Tests.Execution;

public sealed class WorkQueueTests
{
    [Fact]
    public void Part_filled_batch_that_a_limit_holds_back_is_not_overtaken_by_a_busier_event()
    {
        var options = new HandlerOptions("h")
        {
            BatchSize = 2,
            BatchWait = TimeSpan.Zero,
            MaxClusterConcurrency = 2,
        };
        var (busy, quiet) = (RouteOf<OrderPlaced>(1, options), RouteOf<OrderShipped>(2, options));
        var queue = new WorkQueue(TimeProvider.System, () => { });
        using var claim = new ClaimTracker().Open(0);
        var stored = new StoredEvent(Guid.Empty, "", [], null, null, null, null, null, default);
        void Add(Route route, params long[] ids) =>
            queue.Add(ids.Select(id => claim.Hold(new ClaimedRequest(id, claim.Lease, 50, 0, 0, stored), route)));

        Add(busy, 1, 2);
        var running = queue.Take();
        Add(quiet, 3);
        Add(busy, 4, 5);
        Assert.Null(queue.Take());

        queue.Ended(running);

        Assert.Equal([3], queue.Take().Requests.Select(held => held.Request.Id));
        Assert.Equal([4, 5], queue.Take().Requests.Select(held => held.Request.Id));
    }

    private static Route RouteOf<TEvent>(int subscription, HandlerOptions options) =>
        new(
            subscription,
            HandlerId: 1,
            Guid.Empty,
            new HandlerDefinition(EventType.Of(typeof(TEvent)), options, null)
            {
                InvokeBatchAsync = (_, _, _) => Task.CompletedTask,
            }
        );
}

using Microsoft.Extensions.DependencyInjection;
using Outbox.Common;
using Outbox.Events;

namespace Outbox;

// What a test needs to call a handler directly, with no database.
public sealed partial class OutboxTester
{
    /// <summary>
    /// Builds a context for calling a handler directly, with no database. Its ids are random, its handler's name is
    /// <c>test</c>, and it has no entity.
    /// </summary>
    /// <param name="event">The event.</param>
    /// <param name="options">Its key, correlation id, tenant and headers.</param>
    /// <param name="attempt">The attempt's number, from 1, which is the default.</param>
    /// <param name="services">The run's scope. It is empty by default.</param>
    public static HandlerContext CreateContext(
        object @event,
        RaiseOptions? options = null,
        int attempt = 1,
        IServiceProvider? services = null
    )
    {
        ArgumentNullException.ThrowIfNull(@event);
        ArgumentOutOfRangeException.ThrowIfLessThan(attempt, 1);
        var now = TimeProvider.System.GetUtcNow();
        var stored = new StoredEvent(
            Guid.CreateVersion7(now),
            (@event as RawEvent)?.Name ?? EventType.Of(@event.GetType()).Name,
            [],
            EventHeaders.Write(options?.Headers, null),
            options?.Key,
            null,
            null,
            options?.CorrelationId,
            now,
            options?.Tenant
        );
        var requestId = Random.Shared.NextInt64(1, long.MaxValue);
        return new HandlerContext(requestId, attempt, stored, @event, "test", services ?? NoServices())
        {
            Tenant = stored.Tenant,
        };
    }

    /// <summary>
    /// Builds a batch for calling a batch handler directly. Afterwards, see <see cref="BatchItem{TEvent}.Error"/> for
    /// the items that it failed.
    /// </summary>
    /// <typeparam name="TEvent">The event.</typeparam>
    /// <param name="events">The events.</param>
    /// <param name="services">The batch's scope. It is empty by default.</param>
    public static Batch<TEvent> CreateBatch<TEvent>(IEnumerable<TEvent> events, IServiceProvider? services = null)
        where TEvent : notnull =>
        new(services ??= NoServices(), [.. events.Select(@event => CreateContext(@event, services: services))]);

    private static ServiceProvider NoServices() => new ServiceCollection().BuildServiceProvider();
}

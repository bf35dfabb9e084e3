using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Events;
using Outbox.Raising;
using Outbox.Storage;

namespace Outbox.Sagas;

/// <summary>A step's call to set a timeout, or to cancel one if <paramref name="New"/> is null.</summary>
internal sealed record TimeoutChange(Type Type, string? Name, (object Event, RaiseOptions Due)? New = null);

/// <summary>Turns a step's calls into the stored timeouts to cancel, and the events to store.</summary>
/// <param name="handled">The events that the saga is subscribed to.</param>
/// <param name="events">Serializes the new ones.</param>
/// <param name="logger">Is told of calls that have no effect.</param>
internal sealed class TimeoutPlanner(List<EventType> handled, EventFactory events, ILogger logger)
{
    public (string[] Canceled, List<(string Name, RaisedEvent Event)> Added) Plan(
        Saga saga,
        HandlerContext context,
        DbContext db
    )
    {
        if (saga.IsCompleted || saga.TimeoutChanges.Count == 0)
        {
            return ([], []);
        }

        var canceled = new HashSet<string>();
        var added = new OrderedDictionary<string, (object Event, RaiseOptions Due)>();
        foreach (var change in saga.TimeoutChanges)
        {
            foreach (var type in TypesOf(change, context.HandlerName))
            {
                // One that was set before its event was renamed is stored under a former name.
                canceled.UnionWith(type.AllNames.Select(name => StoredName(name, change)));
                var replacesOwn = added.Remove(StoredName(type.Name, change));
                if (change.New is { } timeout)
                {
                    added.Add(StoredName(type.Name, change), timeout);
                    WarnIf(replacesOwn, context, type);
                }
            }
        }

        return ([.. canceled], [.. added.Select(pair => (pair.Key, Create(pair.Value, context, db)))]);
    }

    /// <summary>An event's name has no line break, so two different pairs never give the same text.</summary>
    private static string StoredName(string eventName, TimeoutChange change) => $"{eventName}\n{change.Name}";

    private void WarnIf(bool replacesOwn, HandlerContext context, EventType type)
    {
        if (replacesOwn)
        {
            logger.TimeoutSetTwice(context.HandlerName, type.Name);
        }
    }

    private List<EventType> TypesOf(TimeoutChange change, string sagaName)
    {
        var types = handled.FindAll(@event =>
            change.New is null ? @event.Type.IsAssignableTo(change.Type) : @event.Type == change.Type
        );
        var name = Names.Of(change.Type);
        return types.Count > 0
            ? types
            : throw new PermanentException(
                $"The saga {sagaName} uses {name} as a timeout, and would never get it. "
                    + $"Implement IEventHandler<{name}>."
            );
    }

    /// <summary>It has the step's tenant, whatever <c>OnRaise</c> says, or it would not find its saga.</summary>
    private RaisedEvent Create((object Event, RaiseOptions Due) timeout, HandlerContext context, DbContext db) =>
        events.Create(timeout.Event, timeout.Due, db) with
        {
            EntityName = ISagaStore.Prefix + context.HandlerName,
            Tenant = SagaDefinition.TenantOf(context),
        };
}

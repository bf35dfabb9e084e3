using Outbox.Common;
using Outbox.Events;
using Outbox.Storage;

namespace Outbox.Configuration;

/// <summary>
/// Merges one node's config map into the stored one, which is the union over every version and pool of the application.
/// A node never removes what it does not know: only a retirement stops fan-out.
/// Rows that were lost since an <paramref name="earlier"/> merge get their ids back, so that stored requests still fit.
/// </summary>
internal sealed class ConfigMapMerge(Settings settings, StoredConfigMap stored, EarlierConfigMap? earlier = null)
{
    private readonly Dictionary<int, StoredHandler> _handlers = stored.Handlers.ToDictionary(handler => handler.Id);
    private readonly Dictionary<(string Event, int HandlerId), StoredSubscription> _subscriptions =
        stored.Subscriptions.ToDictionary(subscription => (subscription.EventName, subscription.HandlerId));

    /// <summary>The subscriptions that this node can run, by id.</summary>
    public Dictionary<int, Route> Routes { get; } = [];

    public StoredConfigMap Merged => new([.. _handlers.Values], [.. _subscriptions.Values]);

    /// <summary>Returns the rows that are new or changed.</summary>
    public StoredConfigMap Apply()
    {
        // Handlers stored under their present name go first: they may give up a former name that another now takes.
        foreach (
            var group in settings
                .Handlers.GroupBy(handler => handler.Name)
                .OrderBy(group => FindByName(group.Key) is null)
        )
        {
            Merge(group.Key, [.. group]);
        }

        foreach (var @event in settings.Events)
        {
            CarryOverSubscribers(@event);
        }

        foreach (var retirement in settings.Retirements)
        {
            var handler = FindByName(retirement.Handler);
            Retire(subscription =>
                subscription.HandlerId == handler?.Id
                && (retirement.Event ?? subscription.EventName) == subscription.EventName
            );
        }

        return new StoredConfigMap(
            [.. _handlers.Values.Except(stored.Handlers)],
            [.. _subscriptions.Values.Except(stored.Subscriptions)]
        );
    }

    private void Merge(string name, IReadOnlyList<HandlerDefinition> definitions)
    {
        var formerNames = definitions
            .SelectMany(definition => definition.Options.FormerNames)
            .Where(former => former != name)
            .Distinct()
            .ToList();
        var predecessors = formerNames.Select(FindByName).OfType<StoredHandler>().ToList();
        var current = FindByName(name);

        // Known only as a former name: this node is the older one in a rolling deploy, and leaves the new name alone.
        var handler =
            current is null && predecessors.Count == 0
                ? _handlers.Values.FirstOrDefault(other => other.FormerNames.Split('\n').Contains(name))
                : null;
        handler ??= (
            current ?? predecessors.FirstOrDefault() ?? NewHandler(name, definitions[0].Options.StartFrom)
        ) with
        {
            Name = name,
            FormerNames = string.Join('\n', formerNames),
        };
        _handlers[handler.Id] = handler;

        foreach (var definition in definitions)
        {
            var options = definition.Options;
            foreach (var eventName in definition.Event.AllNames)
            {
                if (earlier is not null && !_subscriptions.ContainsKey((eventName, handler.Id)))
                {
                    // Another node may have fanned out events while the subscription was missing.
                    _handlers[handler.Id] = _handlers[handler.Id] with
                    {
                        BackfillFrom = Earlier(handler.BackfillFrom, earlier.IntactAt),
                    };
                }

                var subscription = Put(
                    new StoredSubscription(
                        0,
                        eventName,
                        handler.Id,
                        options.Priority,
                        options.MaxErrors,
                        options.Ordered,
                        Retired: false
                    )
                    {
                        Paced = options.KeyRateLimit is not null,
                        Regex = definition.Event.IsPattern ? NamePattern.ToRegex(eventName) : null,
                    }
                );
                AddRoute(subscription, definition);

                // The rename was deployed before it was declared, so the former name has rows of its own to finish.
                foreach (var predecessor in predecessors.Where(predecessor => predecessor.Id != handler.Id))
                {
                    if (_subscriptions.TryGetValue((eventName, predecessor.Id), out var inherited))
                    {
                        Put(inherited with { Retired = true });
                        AddRoute(inherited, definition);
                    }
                }
            }

            if (definition.Event.IsPattern)
            {
                ReplacePatterns(handler, definition);
            }
        }
    }

    /// <summary>
    /// A handler's patterns replace its earlier ones, or narrowing a pattern would have no effect. What those queued
    /// still runs.
    /// </summary>
    private void ReplacePatterns(StoredHandler handler, HandlerDefinition definition)
    {
        foreach (
            var replaced in _subscriptions
                .Values.Where(other =>
                    other.HandlerId == handler.Id && other.Regex is not null && !Routes.ContainsKey(other.Id)
                )
                .ToList()
        )
        {
            Put(replaced with { Retired = true });
            AddRoute(replaced, definition);
        }
    }

    /// <summary>A renamed event keeps the handlers that other nodes subscribed to its former names.</summary>
    private void CarryOverSubscribers(EventType @event)
    {
        foreach (
            var former in _subscriptions
                .Values.Where(subscription =>
                    subscription is { Retired: false, Regex: null }
                    && @event.FormerNames.Contains(subscription.EventName)
                )
                .ToList()
        )
        {
            if (!_subscriptions.ContainsKey((@event.Name, former.HandlerId)))
            {
                Put(former with { EventName = @event.Name });
            }
        }
    }

    private void Retire(Func<StoredSubscription, bool> matches)
    {
        foreach (var subscription in _subscriptions.Values.Where(matches).ToList())
        {
            Put(subscription with { Retired = true });
        }
    }

    private StoredSubscription Put(StoredSubscription subscription)
    {
        var key = (subscription.EventName, subscription.HandlerId);
        var id = _subscriptions.GetValueOrDefault(key)?.Id ?? NewSubscriptionId(key);
        return id < RequestIds.PerEvent
            ? _subscriptions[key] = subscription with { Id = id }
            : throw new OutboxException(
                $"The outbox has seen {RequestIds.PerEvent - 1} pairs of event and handler, which is its limit. "
                    + "Handler names must not be generated at run time."
            );
    }

    private void AddRoute(StoredSubscription subscription, HandlerDefinition definition)
    {
        var handler = _handlers[subscription.HandlerId];
        var uid = handler.Uid ?? Guid.NewGuid();
        _handlers[handler.Id] = handler with { Uid = uid };
        Routes[subscription.Id] = new Route(subscription.Id, handler.Id, uid, definition);
    }

    private StoredHandler NewHandler(string name, StartFrom startFrom)
    {
        var lost = earlier?.Map.Handlers.FirstOrDefault(handler => handler.Name == name);
        var id = FreeId(lost?.Id, _handlers.Keys);
        return new StoredHandler(id, name, "") { Uid = lost?.Uid, BackfillFrom = startFrom.Since };
    }

    private int NewSubscriptionId((string Event, int HandlerId) key)
    {
        var lost = earlier?.Map.Subscriptions.FirstOrDefault(other => (other.EventName, other.HandlerId) == key);
        return FreeId(lost?.Id, _subscriptions.Values.Select(other => other.Id));
    }

    private static int FreeId(int? preferred, IEnumerable<int> taken) =>
        preferred is { } id && !taken.Contains(id) ? id : taken.DefaultIfEmpty().Max() + 1;

    private static DateTimeOffset Earlier(DateTimeOffset? first, DateTimeOffset second) =>
        first < second ? first.Value : second;

    private StoredHandler? FindByName(string name) => _handlers.Values.FirstOrDefault(handler => handler.Name == name);
}

/// <summary>
/// The config map as this node last left it, and the last time at which it is known to have been intact.
/// </summary>
internal sealed record EarlierConfigMap(StoredConfigMap Map, DateTimeOffset IntactAt);

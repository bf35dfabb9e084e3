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
        var byName = settings.Handlers.GroupBy(handler => handler.Name).OrderBy(group => FindByName(group.Key) is null);
        foreach (var group in byName)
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
        var handler = ResolveHandler(name, formerNames, predecessors, definitions[0].Options.StartFrom);
        _handlers[handler.Id] = handler;

        foreach (var definition in definitions)
        {
            foreach (var eventName in definition.Event.AllNames)
            {
                Subscribe(handler, definition, eventName);
                TakeOverFromPredecessors(handler, predecessors, definition, eventName);
            }

            if (definition.Event.IsPattern)
            {
                ReplacePatterns(handler, definition);
            }
        }
    }

    /// <summary>The row for a handler: the one under its name, else one under a former name, else a new one.</summary>
    private StoredHandler ResolveHandler(
        string name,
        List<string> formerNames,
        List<StoredHandler> predecessors,
        StartFrom startFrom
    )
    {
        var known = FindByName(name) ?? predecessors.FirstOrDefault();
        if (known is null && FindByFormerName(name) is { } renamed)
        {
            // This node is the older one in a rolling deploy, and leaves the handler's new name alone.
            return renamed;
        }

        var handler = known ?? NewHandler(name, startFrom);
        return handler with { Name = name, FormerNames = string.Join('\n', formerNames) };
    }

    private void Subscribe(StoredHandler handler, HandlerDefinition definition, string eventName)
    {
        if (earlier is not null && !_subscriptions.ContainsKey((eventName, handler.Id)))
        {
            // Another node may have fanned out events while the subscription was missing.
            var backfillFrom = Earlier(handler.BackfillFrom, earlier.IntactAt);
            _handlers[handler.Id] = _handlers[handler.Id] with { BackfillFrom = backfillFrom };
        }

        var options = definition.Options;
        var subscription = new StoredSubscription(
            Id: 0,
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
        };
        AddRoute(Put(subscription), definition);
    }

    /// <summary>
    /// If a rename was deployed before its former name was declared, both names are stored. The former name then gets
    /// no new requests, and this handler runs the ones that it has.
    /// </summary>
    private void TakeOverFromPredecessors(
        StoredHandler handler,
        List<StoredHandler> predecessors,
        HandlerDefinition definition,
        string eventName
    )
    {
        foreach (var predecessor in predecessors.Where(predecessor => predecessor.Id != handler.Id))
        {
            if (_subscriptions.TryGetValue((eventName, predecessor.Id), out var inherited))
            {
                Put(inherited with { Retired = true });
                AddRoute(inherited, definition);
            }
        }
    }

    /// <summary>
    /// A handler's patterns replace its earlier ones, or narrowing a pattern would have no effect. Requests that the
    /// earlier patterns made still run.
    /// </summary>
    private void ReplacePatterns(StoredHandler handler, HandlerDefinition definition)
    {
        var earlierPatterns = _subscriptions
            .Values.Where(other =>
                other.HandlerId == handler.Id && other.Regex is not null && !Routes.ContainsKey(other.Id)
            )
            .ToList();
        foreach (var replaced in earlierPatterns)
        {
            Put(replaced with { Retired = true });
            AddRoute(replaced, definition);
        }
    }

    /// <summary>A renamed event keeps the handlers that other nodes subscribed to its former names.</summary>
    private void CarryOverSubscribers(EventType @event)
    {
        var underFormerNames = _subscriptions
            .Values.Where(subscription =>
                subscription is { Retired: false, Regex: null } && @event.FormerNames.Contains(subscription.EventName)
            )
            .ToList();
        foreach (var former in underFormerNames)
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
        if (id >= RequestIds.PerEvent)
        {
            throw new OutboxException(
                $"The outbox has seen {RequestIds.PerEvent - 1} pairs of event and handler, which is its limit. "
                    + "Handler names must not be generated at run time."
            );
        }

        return _subscriptions[key] = subscription with { Id = id };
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

    private StoredHandler? FindByFormerName(string name) =>
        _handlers.Values.FirstOrDefault(handler => handler.FormerNames.Split('\n').Contains(name));
}

/// <summary>
/// The config map as this node last left it, and the last time at which it is known to have been intact.
/// </summary>
internal sealed record EarlierConfigMap(StoredConfigMap Map, DateTimeOffset IntactAt);

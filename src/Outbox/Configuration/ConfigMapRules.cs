using Outbox.Common;
using Outbox.Events;
using Outbox.Handlers;

namespace Outbox.Configuration;

/// <summary>Finds names in a config map that are invalid or that would make two things share stored work.</summary>
internal static class ConfigMapRules
{
    public static IEnumerable<string> Check(
        IReadOnlyList<EventType> events,
        IReadOnlyList<HandlerDefinition> handlers,
        IReadOnlyList<Retirement> retirements
    ) =>
        [
            .. CheckEvents(events),
            .. CheckPatterns(handlers),
            .. CheckHandlers(handlers),
            .. CheckSagaClasses(handlers),
            .. CheckSharedLimits(handlers),
            .. CheckRetirements(handlers, retirements),
        ];

    public static IEnumerable<string> Check(IReadOnlyList<ScheduleDefinition> schedules) =>
        schedules
            .GroupBy(schedule => schedule.Name, StringComparer.OrdinalIgnoreCase)
            .Select(CheckSchedule)
            .OfType<string>();

    public static string EventCollision(string name, IEnumerable<Type> types) =>
        $"The event name '{name}' belongs to {string.Join(" and ", types.Select(type => type.FullName))}. "
        + "Give one another name with [EventName(\"...\")] or outbox.NameEvent<T>(\"...\").";

    private static IEnumerable<string> CheckEvents(IReadOnlyList<EventType> events)
    {
        var byName = events
            .SelectMany(@event => @event.AllNames, (@event, name) => (name, @event.Type))
            .GroupBy(entry => entry.name, entry => entry.Type);
        foreach (var owners in byName)
        {
            if (!Names.IsValid(owners.Key))
            {
                yield return $"The event name '{owners.Key}' of {owners.First().FullName} is invalid. {Names.Rule}";
            }
            else if (owners.Count() > 1)
            {
                yield return EventCollision(owners.Key, owners);
            }
        }
    }

    private static string? CheckSchedule(IGrouping<string, ScheduleDefinition> named)
    {
        if (!Names.IsValid(named.Key))
        {
            return $"The schedule name '{named.Key}' is invalid. {Names.Rule}";
        }

        return named.Count() > 1
            ? $"Two schedules are named '{named.Key}'. Give one another name."
            : CheckTimetable(named.First());
    }

    private static string? CheckTimetable(ScheduleDefinition schedule)
    {
        try
        {
            _ = new Timetable(schedule.Options.Expression, schedule.Options.TimeZone);
            return null;
        }
        catch (FormatException error)
        {
            return $"Schedule '{schedule.Name}': {error.Message}";
        }
    }

    private static IEnumerable<string> CheckPatterns(IReadOnlyList<HandlerDefinition> handlers) =>
        handlers
            .Where(handler => handler.Event.IsPattern)
            .SelectMany(handler => handler.Event.AllNames)
            .Where(pattern => !NamePattern.IsValid(pattern))
            .Select(pattern => $"The pattern '{pattern}' is invalid. {NamePattern.Rule}");

    private static IEnumerable<string> CheckSagaClasses(IReadOnlyList<HandlerDefinition> handlers) =>
        handlers
            .Where(handler => !handler.IsSaga && typeof(ISaga).IsAssignableFrom(handler.Class))
            .Select(handler => Names.Of(handler.Class!))
            .Select(name =>
                $"{name} is a saga, and would have no state as an ordinary handler. "
                + $"Register it with outbox.Saga<{name}>()."
            );

    /// <summary>Limits belong to a handler, whichever of its events a request is for.</summary>
    private static IEnumerable<string> CheckSharedLimits(IReadOnlyList<HandlerDefinition> handlers)
    {
        static object MustAgreeOn(HandlerDefinition handler) =>
            (
                handler.SharedLimits,
                handler.Options.MaxConcurrency,
                handler.Options.Weight,
                handler.BatchSize,
                handler.Options.StartFrom?.Since,
                handler.Event.IsPattern
            );

        return handlers
            .GroupBy(handler => handler.Name)
            .Where(named => named.DistinctBy(MustAgreeOn).Count() > 1)
            .Select(named =>
                $"The handler '{named.Key}' is subscribed in several places with different limits, "
                + "weights, batch sizes or starts, or by both type and pattern. "
                + "Make them agree, or give each its own name with h.Name."
            );
    }

    private static IEnumerable<string> CheckHandlers(IReadOnlyList<HandlerDefinition> handlers)
    {
        // Letter case is ignored because configuration keys ignore it.
        var byName = handlers
            .SelectMany(
                handler => handler.Options.FormerNames.Prepend(handler.Name).Distinct(),
                (handler, name) => (name, handler)
            )
            .GroupBy(entry => entry.name, entry => entry.handler, StringComparer.OrdinalIgnoreCase);
        foreach (var owners in byName)
        {
            var distinct = owners.DistinctBy(handler => (handler.Class, handler.Name)).ToList();
            if (!Names.IsValid(owners.Key))
            {
                yield return $"The handler name '{owners.Key}' on {owners.First().Event.Name} is invalid. {Names.Rule}";
            }
            else if (distinct.Count > 1)
            {
                var described = string.Join(" and ", distinct.Select(Describe));
                var wasScanned = distinct.Exists(handler => handler.FoundBy is not null);
                yield return $"The handler name '{owners.Key}' belongs to {described}. "
                    + "Give one another name with h.Name."
                    + (wasScanned ? " A scan takes configure: (type, h) => h.Name = type.FullName." : "");
            }
        }

        var repeated = handlers
            .GroupBy(handler => (handler.Event.Type, handler.Name, handler.Class))
            .Where(group => group.Count() > 1)
            .Select(group => group.First());
        foreach (var twice in repeated)
        {
            yield return $"The handler '{twice.Name}' is subscribed to {twice.Event.Name} twice. "
                + "Remove one, or give it another name with h.Name.";
        }
    }

    private static IEnumerable<string> CheckRetirements(
        IReadOnlyList<HandlerDefinition> handlers,
        IReadOnlyList<Retirement> retirements
    ) =>
        from retirement in retirements
        from handler in handlers
        where handler.Name == retirement.Handler || handler.Options.FormerNames.Contains(retirement.Handler)
        where retirement.Event is null || handler.Event.AllNames.Contains(retirement.Event)
        select $"The handler '{retirement.Handler}' is both retired and subscribed to {handler.Event.Name}. "
            + "Remove one of the two calls.";

    private static string Describe(HandlerDefinition handler) =>
        handler.Class?.FullName ?? $"the delegate '{handler.Name}' on {handler.Event.Name}";
}

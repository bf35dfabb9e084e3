using Microsoft.Extensions.Logging;

namespace Outbox.Telemetry;

/// <summary>The log messages about how an application's own classes meet the outbox, with the ids 450 to 499.</summary>
internal static partial class SetUpLog
{
    [LoggerMessage(
        450,
        LogLevel.Warning,
        "Some classes of {Assembly} could not be loaded, so any handlers among them are not subscribed. {Cause}"
    )]
    public static partial void AssemblyPartlyLoaded(this ILogger logger, string? assembly, string cause);

    [LoggerMessage(
        451,
        LogLevel.Warning,
        "The scan left out {Handler}, because it is generic, so it does not run from the outbox. Derive a class from "
            + "it for each event, or exclude it with the scan's filter."
    )]
    public static partial void GenericHandlerSkipped(this ILogger logger, string handler);

    [LoggerMessage(
        452,
        LogLevel.Warning,
        "{Event} was raised, and {Handler} does not get it, although that handles {BaseType}. Its class was not found "
            + "at start-up. Give its assembly to HandlersFrom, or call outbox.On<{Event}>()."
    )]
    public static partial void DerivedEventNotFound(
        this ILogger logger,
        string @event,
        string handler,
        string baseType
    );

    [LoggerMessage(
        453,
        LogLevel.Warning,
        "CollectEvents<{Entity}> collects nothing, because no entity of {Context} derives from that type."
    )]
    public static partial void NoEntityToCollectFrom(this ILogger logger, string entity, string context);

    [LoggerMessage(
        454,
        LogLevel.Warning,
        "{EventName} was removed from its entity before the save, so it was not stored. If a dispatcher clears the "
            + "list, make it leave the events that CollectEvents takes, or run it in a SaveChangesInterceptor."
    )]
    public static partial void RemovedBeforeSave(this ILogger logger, string eventName);

    [LoggerMessage(
        455,
        LogLevel.Warning,
        "OnRaise got a new, empty scope for {EventName}, because its context belongs to none, or that has ended. "
            + "Get the context or its factory from the current scope, or set the values in RaiseOptions."
    )]
    public static partial void RaisedOutsideScope(this ILogger logger, string eventName);

    [LoggerMessage(
        456,
        LogLevel.Warning,
        "The scan left out {Saga}, because it is a saga, so it does not run. Register it with outbox.Saga<{Saga}>(), or "
            + "exclude it with the scan's filter."
    )]
    public static partial void SagaSkipped(this ILogger logger, string saga);
}

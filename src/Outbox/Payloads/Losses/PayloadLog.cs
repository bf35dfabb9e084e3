using Microsoft.Extensions.Logging;

namespace Outbox.Payloads;

/// <summary>The log messages about payloads, with the ids 400 to 449. None takes a value from a payload.</summary>
internal static partial class PayloadLog
{
    [LoggerMessage(400, LogLevel.Warning, "Handlers do not get all of {Type}. {Losses}")]
    public static partial void MembersDoNotComeBack(this ILogger logger, string type, string losses);

    [LoggerMessage(
        401,
        LogLevel.Warning,
        "{Event} was raised and has no handler here. Its base type {BaseType} has, but the handlers of base types "
            + "do not run. Register a handler for {Event} itself, or raise a {BaseType}."
    )]
    public static partial void OnlyBaseTypeHasHandlers(this ILogger logger, string @event, string baseType);
}

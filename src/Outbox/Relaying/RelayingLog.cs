using Microsoft.Extensions.Logging;

namespace Outbox.Relaying;

/// <summary>The log messages of relays and inboxes. Ids are stable, and no message takes a payload.</summary>
internal static partial class RelayingLog
{
    [LoggerMessage(700, LogLevel.Warning, "The {Link} is paused, and keeps trying.")]
    public static partial void LinkPaused(this ILogger logger, Exception error, string link);

    [LoggerMessage(701, LogLevel.Information, "The {Link} works again.")]
    public static partial void LinkResumed(this ILogger logger, string link);

    [LoggerMessage(702, LogLevel.Debug, "A connection of the {Link} could not be closed cleanly.")]
    public static partial void CloseFailed(this ILogger logger, Exception error, string link);

    [LoggerMessage(703, LogLevel.Information, "The {Broker} client says: {Text}")]
    public static partial void ClientSaid(this ILogger logger, string broker, string text);
}

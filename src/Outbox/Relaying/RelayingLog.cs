using Microsoft.Extensions.Logging;

namespace Outbox.Relaying;

/// <summary>The log messages of relays and inboxes. Ids are stable, and no message takes a payload.</summary>
internal static partial class RelayingLog
{
    [LoggerMessage(700, LogLevel.Warning, "The {Link} is paused, and keeps trying. {Cause}")]
    public static partial void LinkPaused(this ILogger logger, Exception error, string link, string cause);

    [LoggerMessage(701, LogLevel.Information, "The {Link} works again.")]
    public static partial void LinkResumed(this ILogger logger, string link);

    [LoggerMessage(702, LogLevel.Debug, "A connection of the {Link} could not be closed cleanly.")]
    public static partial void CloseFailed(this ILogger logger, Exception error, string link);

    [LoggerMessage(703, LogLevel.Information, "The {Broker} client says: {Text}")]
    public static partial void ClientSaid(this ILogger logger, string broker, string text);

    [LoggerMessage(
        704,
        LogLevel.Warning,
        "The inbox {Inbox} has run before, but the broker no longer had its {What}. It made a new one, which goes on "
            + "after the last message that it stored. Messages that the broker deleted meanwhile must be sent again."
    )]
    public static partial void InboxResumed(this ILogger logger, string inbox, string what);

    [LoggerMessage(
        705,
        LogLevel.Warning,
        "The consumer of the inbox {Inbox} gave up on a message after {Limit} deliveries, so its MaxDeliver was "
            + "removed. Messages that it has given up on already must be sent again."
    )]
    public static partial void DeliveryLimitRemoved(this ILogger logger, string inbox, long limit);

    [LoggerMessage(
        706,
        LogLevel.Warning,
        "The exchange {Exchange} was deleted, and its bindings with it. The inbox {Inbox} declares and binds it "
            + "again. Messages that only other queues got meanwhile must be sent again."
    )]
    public static partial void ExchangeDeleted(this ILogger logger, string exchange, string inbox);
}

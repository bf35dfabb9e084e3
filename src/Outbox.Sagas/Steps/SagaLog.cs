using Microsoft.Extensions.Logging;

namespace Outbox.Sagas;

/// <summary>The log messages about sagas, with the ids 800 to 849. None takes a value from a payload.</summary>
internal static partial class SagaLog
{
    [LoggerMessage(
        800,
        LogLevel.Debug,
        "{EventName} came too late for its saga {Handler}, so request {RequestId} succeeded without running."
    )]
    public static partial void Ignored(this ILogger logger, string eventName, string handler, long requestId);

    [LoggerMessage(
        801,
        LogLevel.Warning,
        "One step of {Handler} set the timeout {EventName} twice, and only the last one runs. To have both, give each "
            + "a name."
    )]
    public static partial void TimeoutSetTwice(this ILogger logger, string handler, string eventName);

    [LoggerMessage(802, LogLevel.Debug, "The failed request {RequestId} is not shown with its saga {Handler}.")]
    public static partial void FailureNotNoted(this ILogger logger, Exception error, long requestId, string handler);
}

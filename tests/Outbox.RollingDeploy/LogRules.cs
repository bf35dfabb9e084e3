namespace Outbox.RollingDeploy;

/// <summary>Any warning or logged error fails the check, unless the check itself causes it.</summary>
internal static class LogRules
{
    public const string TookOver = "TookOver";

    public static bool IsFault(Message message) =>
        (message.IsWarning || message.Error is not null) && !IsExpected(message);

    private static bool IsExpected(Message message)
    {
        var isPlanned = message.Error?.Contains(Message.PlannedFailure, StringComparison.Ordinal) == true;
        var isOverrun = message.Text.StartsWith("Handler overrunning ", StringComparison.Ordinal);
        return message.Name switch
        {
            "HandlerFailed" => isPlanned || isOverrun,
            "RequestDied" => isPlanned,
            "HandlerAbandoned" => isOverrun,
            TookOver => true,

            // SQLite's driver blocks a thread while it waits for the other process's write lock.
            "ThreadPoolStarved" => true,
            _ => false,
        };
    }
}

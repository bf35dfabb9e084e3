using Microsoft.Extensions.Logging;

namespace Outbox.Dashboard.Hosting;

internal static partial class Log
{
    [LoggerMessage(900, LogLevel.Error, "The dashboard could not use the outbox's database.")]
    public static partial void DatabaseFailed(this ILogger logger, Exception error);
}

using Outbox.Storage;

namespace Outbox.Running;

/// <summary>Decides whether a handler failed because the outbox's own database was away.</summary>
/// <param name="errors">Tells which errors an outage can cause.</param>
/// <param name="connectionFailures">What the application's pool has met.</param>
/// <param name="heartbeatFailedSince">
/// Waits for the next heartbeat, and says whether one has failed since a moment.
/// </param>
internal sealed class OutageJudge(
    DatabaseErrors errors,
    ConnectionFailures connectionFailures,
    Func<TimeSpan, Task<bool>> heartbeatFailedSince
)
{
    /// <summary>By default Npgsql passes over a failed host for 10 seconds, and PgBouncer for 15.</summary>
    private static readonly TimeSpan NoServerOutlastsOutageBy = TimeSpan.FromSeconds(20);

    /// <summary>
    /// The error alone is no proof: it may come from another database, or be the handler's own doing.
    /// </summary>
    public async Task<bool> WasOutageAsync(Exception error, TimeSpan runStartedAt)
    {
        if (errors.IsNoServer(error))
        {
            return connectionFailures.AnySince(runStartedAt)
                || await heartbeatFailedSince(runStartedAt - NoServerOutlastsOutageBy);
        }

        return errors.MayBeOutage(error) && await heartbeatFailedSince(runStartedAt);
    }
}

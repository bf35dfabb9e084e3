using Microsoft.Extensions.Diagnostics.HealthChecks;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Administration;

/// <summary>
/// Unhealthy when the database or a loop fails; degraded when work is late or a handler has no worker.
/// </summary>
internal sealed class OutboxHealthCheck(
    IOutboxScheduler scheduler,
    Func<IEnumerable<string?>> workerProblems,
    DatabaseErrors errors,
    IReportStore reports,
    IIntegrityStore integrity,
    StatsCache statsCache,
    TimeSpan limit
) : IHealthCheck
{
    public async Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context,
        CancellationToken cancellationToken = default
    )
    {
        if (scheduler.Status.Error is { } error)
        {
            var cause = error is OutboxException ? error.Message : errors.Explain(error);
            return HealthCheckResult.Unhealthy($"The outbox's background work is failing. {cause}".TrimEnd(), error);
        }

        // Never cached, so that it also shows whether the database answers.
        var unserved = await reports.FindUnservedAsync(cancellationToken);
        var loss = await integrity.FindLossAsync(cancellationToken);
        var stats = await statsCache.GetAsync().WaitAsync(cancellationToken);
        var late = stats
            .Handlers.Where(handler => !handler.Paused && handler.OldestDueAge > limit)
            .Select(handler => handler.Name)
            .ToList();

        string?[] findings =
        [
            .. workerProblems(),
            unserved.Count > 0
                ? $"No live worker serves these handlers: {string.Join(", ", unserved)}. Start one, or retire them."
                : null,
            stats.OldestUnprocessedAge > limit ? $"An event has waited more than {limit} to be fanned out." : null,
            late.Count > 0
                ? $"These handlers have requests that are more than {limit} overdue: {string.Join(", ", late)}."
                : null,
            // Last, so that nothing follows the statement that an operator copies.
            loss is null
                ? null
                : $"{loss.Cause} Restore the rows, or give the requests up: {loss.Statement}",
        ];
        return findings.Any(finding => finding is not null)
            ? HealthCheckResult.Degraded(string.Join(' ', findings.OfType<string>()))
            : HealthCheckResult.Healthy();
    }
}

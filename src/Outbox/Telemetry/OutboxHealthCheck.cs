using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Telemetry;

/// <summary>Unhealthy when the database or a loop fails; degraded when a handler has no worker.</summary>
internal sealed class OutboxHealthCheck(OutboxInstance outbox, IOutboxScheduler scheduler) : IHealthCheck
{
    public async Task<HealthCheckResult> CheckHealthAsync(HealthCheckContext context, CancellationToken cancellationToken = default)
    {
        if (scheduler.Status.Error is { } error)
        {
            return HealthCheckResult.Unhealthy("The outbox's background work is failing.", error);
        }

        var unserved = await outbox.Store.Reports.FindUnservedAsync(cancellationToken);
        return unserved.Count == 0
            ? HealthCheckResult.Healthy()
            : HealthCheckResult.Degraded($"No live worker serves these handlers: {string.Join(", ", unserved)}. Start one, or retire them.");
    }
}

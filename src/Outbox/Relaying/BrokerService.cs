using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;

namespace Outbox.Relaying;

/// <summary>
/// The hosted service for one outbox's relays and inboxes. A wrong set-up stops the host; an unreachable broker does
/// not.
/// </summary>
internal sealed class BrokerService(IReadOnlyList<BrokerEndpoint> endpoints, string contextName, bool onlyRaises)
    : IHostedLifecycleService,
        IHealthCheck,
        IAsyncDisposable,
        IDisposable
{
    private readonly CancellationTokenSource _stopping = new();
    private Task _running = Task.CompletedTask;

    public BrokerEndpoint this[int index] => endpoints[index];

    public Task StartingAsync(CancellationToken cancellationToken) =>
        Task.Run(() => CheckAndOpenAsync(cancellationToken), cancellationToken);

    public Task StartAsync(CancellationToken cancellationToken)
    {
        var ownSources = endpoints.OfType<Relay>().Select(relay => relay.Source).ToHashSet();

        // An inbox must not inherit the trace or ambient transaction of whoever started the host.
        using (ExecutionContext.SuppressFlow())
        {
            var toRun = onlyRaises ? [] : endpoints;
            _running = Task.WhenAll(
                toRun.Select(endpoint => Task.Run(() => RunAsync(endpoint, ownSources), CancellationToken.None))
            );
        }

        return Task.CompletedTask;
    }

    public Task StartedAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppingAsync(CancellationToken cancellationToken) => _stopping.CancelAsync();

    public async Task StopAsync(CancellationToken cancellationToken) =>
        await _running.WaitAsync(cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    /// <summary>Relays send until the scheduler has stopped.</summary>
    public Task StoppedAsync(CancellationToken cancellationToken) =>
        Task.WhenAll(endpoints.OfType<Relay>().Select(relay => relay.DisposeAsync().AsTask()));

    public Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context,
        CancellationToken cancellationToken = default
    )
    {
        var waiting = endpoints
            .Select(endpoint => (endpoint.Title, endpoint.Error))
            .Where(endpoint => endpoint.Error is not null)
            .ToList();
        if (waiting.Count == 0)
        {
            return Task.FromResult(HealthCheckResult.Healthy());
        }

        var titles = string.Join(", ", waiting.Select(endpoint => endpoint.Title));
        var causes = string.Join(' ', waiting.Select(endpoint => BrokerEndpoint.CauseOf(endpoint.Error!)).Distinct());
        var description = $"These are paused, and keep trying: {titles}. {causes}";
        return Task.FromResult(HealthCheckResult.Degraded(description, waiting[0].Error));
    }

    public async ValueTask DisposeAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await _running.ConfigureAwait(false);
        await Task.WhenAll(endpoints.Select(endpoint => endpoint.DisposeAsync().AsTask())).ConfigureAwait(false);
    }

    public void Dispose() => Task.Run(() => DisposeAsync().AsTask()).GetAwaiter().GetResult();

    private async Task CheckAndOpenAsync(CancellationToken cancellationToken)
    {
        var problems = endpoints.SelectMany(
            endpoint => endpoint.Check().OfType<string>(),
            (endpoint, problem) => $"The {endpoint.Title}: {problem}"
        );
        ThrowIfAny([.. problems]);
        if (!onlyRaises)
        {
            ThrowIfAny(await OpenAsync(cancellationToken));
        }
    }

    private Task RunAsync(BrokerEndpoint endpoint, HashSet<string> ownSources) =>
        endpoint is Inbox inbox
            ? inbox.RunAsync(ownSources, _stopping.Token)
            : ((Relay)endpoint).FinishOpeningAsync(_stopping.Token);

    /// <summary>One at a time and relays first, since an inbox may read a stream that a relay creates.</summary>
    private async Task<List<string>> OpenAsync(CancellationToken cancellationToken)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        deadline.CancelAfter(BrokerEndpoint.BrokerTimeout);
        var problems = new List<string>();
        foreach (var endpoint in endpoints.OrderBy(endpoint => endpoint is Inbox))
        {
            try
            {
                await endpoint.OpenAsync(deadline.Token);
            }
            catch (OutboxException error)
            {
                problems.Add($"The {endpoint.Title}: {error.Message}");
            }
            catch (Exception error) when (!cancellationToken.IsCancellationRequested)
            {
                endpoint.Failed(error);
            }
        }

        return problems;
    }

    private void ThrowIfAny(List<string> problems)
    {
        if (problems.Count > 0)
        {
            throw new OutboxException(
                $"The brokers of {contextName} are set up wrongly:"
                    + string.Concat(problems.Distinct().Select(problem => $"{Environment.NewLine}- {problem}"))
            );
        }
    }
}

using Microsoft.Extensions.Diagnostics.HealthChecks;
using Microsoft.Extensions.Hosting;

namespace Outbox.Relaying;

/// <summary>The hosted service for one outbox's relays and inboxes. A wrong set-up stops the host; an unreachable broker does not.</summary>
internal sealed class Links(OutboxInstance outbox, IReadOnlyList<Link> links) : IHostedLifecycleService, IHealthCheck, IAsyncDisposable, IDisposable
{
    private readonly CancellationTokenSource _stopping = new();
    private Task _running = Task.CompletedTask;

    private bool OnlyRaises => outbox.Settings.Options.Scheduler == SchedulerKind.None;

    public Link this[int index] => links[index];

    public Task StartingAsync(CancellationToken cancellationToken) => Task.Run(
        async () =>
        {
            Refuse([.. links.SelectMany(link => link.Check().OfType<string>(), (link, problem) => $"The {link.Title}: {problem}")]);
            Refuse(OnlyRaises ? [] : await OpenAsync(cancellationToken));
        },
        cancellationToken);

    public Task StartAsync(CancellationToken cancellationToken)
    {
        var ownSources = links.OfType<Relay>().Select(relay => relay.Source).ToHashSet();

        // An inbox must not inherit the trace or ambient transaction of whoever started the host.
        using (ExecutionContext.SuppressFlow())
        {
            _running = Task.WhenAll(links.Where(_ => !OnlyRaises).Select(link => Task.Run(
                () => link is Inbox inbox ? inbox.RunAsync(ownSources, _stopping.Token) : ((Relay)link).FinishOpeningAsync(_stopping.Token), CancellationToken.None)));
        }

        return Task.CompletedTask;
    }

    public Task StartedAsync(CancellationToken cancellationToken) => Task.CompletedTask;

    public Task StoppingAsync(CancellationToken cancellationToken) => _stopping.CancelAsync();

    public async Task StopAsync(CancellationToken cancellationToken) => await _running.WaitAsync(cancellationToken).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    /// <summary>Relays send until the scheduler has stopped.</summary>
    public Task StoppedAsync(CancellationToken cancellationToken) => Task.WhenAll(links.OfType<Relay>().Select(relay => relay.DisposeAsync().AsTask()));

    public Task<HealthCheckResult> CheckHealthAsync(
        HealthCheckContext context, CancellationToken cancellationToken = default)
    {
        var waiting = links.Select(link => (link.Title, link.Error)).Where(link => link.Error is not null).ToList();
        if (waiting.Count == 0)
        {
            return Task.FromResult(HealthCheckResult.Healthy());
        }

        var titles = string.Join(", ", waiting.Select(link => link.Title));
        var causes = string.Join(' ', waiting.Select(link => Link.CauseOf(link.Error!)).Distinct());
        var description = $"These are paused, and keep trying: {titles}. {causes}";
        return Task.FromResult(HealthCheckResult.Degraded(description, waiting[0].Error));
    }

    public async ValueTask DisposeAsync()
    {
        await _stopping.CancelAsync().ConfigureAwait(false);
        await _running.ConfigureAwait(false);
        await Task.WhenAll(links.Select(link => link.DisposeAsync().AsTask())).ConfigureAwait(false);
    }

    public void Dispose() => Task.Run(() => DisposeAsync().AsTask()).GetAwaiter().GetResult();

    /// <summary>One at a time and relays first, since an inbox may read a stream that a relay creates.</summary>
    private async Task<List<string>> OpenAsync(CancellationToken cancellationToken)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        deadline.CancelAfter(Link.BrokerTimeout);
        var problems = new List<string>();
        foreach (var link in links.OrderBy(link => link is Inbox))
        {
            try
            {
                await link.OpenAsync(deadline.Token);
            }
            catch (OutboxException error)
            {
                problems.Add($"The {link.Title}: {error.Message}");
            }
            catch (Exception error) when (!cancellationToken.IsCancellationRequested)
            {
                link.Failed(error);
            }
        }

        return problems;
    }

    private void Refuse(List<string> problems)
    {
        if (problems.Count > 0)
        {
            throw new OutboxException($"The brokers of {outbox.Contexts.ContextType.Name} are set up wrongly:" +
                string.Concat(problems.Distinct().Select(problem => $"{Environment.NewLine}- {problem}")));
        }
    }
}

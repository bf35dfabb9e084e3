using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Administration;

/// <summary>Finds and cancels sagas for an operator.</summary>
internal sealed class SagaControl(
    IReportStore reports,
    IRepairStore repairs,
    CommitSignal commits,
    string actor,
    string? databaseTenant
)
{
    public async Task<SagaPage> SearchAsync(
        SagaFilter filter,
        int limit,
        long? after,
        CancellationToken cancellationToken
    )
    {
        ArgumentNullException.ThrowIfNull(filter);
        Check(filter.Id, filter.Tenant);
        if (filter.State is { } state && !Enum.IsDefined(state))
        {
            throw new ArgumentException($"The state is {state}. Give Open, Completed or Canceled.");
        }

        if (filter.OlderThan < TimeSpan.Zero || filter.OlderThan > Backoff.Longest)
        {
            throw new ArgumentException($"OlderThan is {filter.OlderThan}. Give an age between zero and 100 years.");
        }

        int? handlerId = filter.Name is null ? null : await FindHandlerAsync(filter.Name, cancellationToken);
        filter = filter with { Tenant = filter.Tenant is null ? null : Stored(filter.Tenant) };

        // One more than the limit shows whether there is a next page.
        var found = await reports.SearchSagasAsync(filter, handlerId, limit + 1, after, cancellationToken);
        return new SagaPage
        {
            Sagas = [.. found.Take(limit).Select(row => row.Saga)],
            Next = found.Count > limit ? found[limit - 1].Seq : null,
        };
    }

    public async Task<SagaDetails?> GetAsync(
        string name,
        string id,
        string? tenant,
        CancellationToken cancellationToken
    )
    {
        ArgumentNullException.ThrowIfNull(id);
        Check(id, tenant);
        var handlerId = await FindHandlerAsync(name, cancellationToken);
        return await reports.GetSagaAsync(handlerId, id, Stored(tenant), cancellationToken);
    }

    public async Task<bool> CancelAsync(string name, string id, string? tenant, CancellationToken cancellationToken)
    {
        ArgumentNullException.ThrowIfNull(id);
        Check(id, tenant);
        var handlerId = await FindHandlerAsync(name, cancellationToken);
        var target = tenant is null ? $"{name} {id}" : $"{name} {id}, tenant {tenant}";
        var wasOpen = await repairs.CancelSagaAsync(handlerId, id, Stored(tenant), actor, target, cancellationToken);
        commits.Signal();
        return wasOpen;
    }

    private static void Check(string? id, string? tenant)
    {
        InputLimits.CheckText(id, "The saga's id");
        InputLimits.CheckText(tenant, "The tenant");
    }

    /// <summary>Empty for none, and in a tenant's own database for that tenant.</summary>
    private string Stored(string? tenant) => tenant is null || tenant == databaseTenant ? "" : tenant;

    private async Task<int> FindHandlerAsync(string name, CancellationToken cancellationToken) =>
        Names.Find("saga", name, await reports.GetHandlersAsync(cancellationToken), handler => handler.Name).Id;
}

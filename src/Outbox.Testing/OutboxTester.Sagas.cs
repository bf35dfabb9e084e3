using System.Text;
using Outbox.Common;
using Outbox.Sagas;

namespace Outbox;

// Reading sagas.
public sealed partial class OutboxTester
{
    /// <summary>A saga with its steps and pending timeouts, or null if it has not started.</summary>
    /// <typeparam name="TSaga">The saga's class.</typeparam>
    /// <param name="id">Its id, as its events have it.</param>
    /// <param name="tenant">The tenant of its events, if they have one.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="OutboxException">The class is not registered as a saga.</exception>
    public Task<SagaDetails?> GetSagaAsync<TSaga>(
        object id,
        string? tenant = null,
        CancellationToken cancellationToken = default
    )
        where TSaga : Saga
    {
        var className = Names.Of(typeof(TSaga));
        var handler = _database.Settings.Handlers.FirstOrDefault(handler => handler.Class == typeof(TSaga))
            ?? throw new OutboxException($"{className} is not registered. Call outbox.Saga<{className}>().");
        return _database
            .CreateAdmin()
            .GetSagaAsync(handler.Name, SagaIds.ToText(id, tenant), tenant, cancellationToken);
    }

    /// <summary>A saga's <c>State</c> as its last step left it, also after its end.</summary>
    /// <typeparam name="TSaga">The saga's class.</typeparam>
    /// <typeparam name="TState">Its state's class.</typeparam>
    /// <param name="id">Its id, as its events have it.</param>
    /// <param name="tenant">The tenant of its events, if they have one.</param>
    /// <param name="cancellationToken">Stops the wait.</param>
    /// <exception cref="OutboxAssertionException">It has not started. The message lists the sagas that have.</exception>
    public async Task<TState> GetSagaStateAsync<TSaga, TState>(
        object id,
        string? tenant = null,
        CancellationToken cancellationToken = default
    )
        where TSaga : Saga<TState>
        where TState : class, new()
    {
        if (await GetSagaAsync<TSaga>(id, tenant, cancellationToken).ConfigureAwait(false) is { } found)
        {
            return (TState)
                _database.Settings.Serializer.Deserialize(Encoding.UTF8.GetBytes(found.Data), typeof(TState));
        }

        var others = await _database
            .CreateAdmin()
            .SearchSagasAsync(new SagaFilter(), cancellationToken: cancellationToken)
            .ConfigureAwait(false);
        throw new OutboxAssertionException(
            $"Expected the saga {Names.Of(typeof(TSaga))} '{SagaIds.ToText(id, tenant)}' to have started. The sagas",
            others.Sagas.Select(saga => $"{saga.Name} '{saga.Id}' {saga.Tenant}".TrimEnd())
        );
    }
}

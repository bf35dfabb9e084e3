using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Outbox.Leases;
using Outbox.Telemetry;

namespace Outbox.Running;

/// <summary>Makes scopes whose disposal cannot turn a handler's success into a failure.</summary>
internal sealed class HandlerScopes(IServiceScopeFactory factory, ILogger logger)
{
    public Scope Create(HeldRequest held) => new(factory.CreateAsyncScope(), held, logger);

    internal readonly struct Scope(AsyncServiceScope inner, HeldRequest held, ILogger logger) : IAsyncDisposable
    {
        public IServiceProvider Services => inner.ServiceProvider;

        public async ValueTask DisposeAsync()
        {
            try
            {
                await inner.DisposeAsync();
            }
            catch (Exception error)
            {
                logger.ScopeDisposalFailed(error, held.Route.Handler.Name, held.Request.Id);
            }
        }
    }
}

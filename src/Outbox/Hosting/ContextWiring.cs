using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.Extensions.DependencyInjection;
using Outbox.Raising;

namespace Outbox.Hosting;

/// <summary>
/// Adds the outbox to a context's options, however and whenever the context itself is registered.
/// It is registered as an open generic, so it stays when a test host removes a context's configuration to swap its
/// database.
/// </summary>
internal sealed class ContextWiring<TContext>(IServiceProvider services) : IDbContextOptionsConfiguration<TContext>
    where TContext : DbContext
{
    private readonly OutboxExtension? _extension = services
        .GetKeyedService<OutboxInstance>(typeof(TContext))
        ?.CreateContextExtension();

    public void Configure(IServiceProvider serviceProvider, DbContextOptionsBuilder optionsBuilder)
    {
        if (_extension is not null)
        {
            ((IDbContextOptionsBuilderInfrastructure)optionsBuilder).AddOrUpdateExtension(_extension);
        }
    }
}

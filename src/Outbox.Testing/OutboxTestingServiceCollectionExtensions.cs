using Microsoft.Extensions.DependencyInjection.Extensions;
using Outbox.Hosting;

namespace Microsoft.Extensions.DependencyInjection;

/// <summary>Prepares an application's services for tests.</summary>
public static class OutboxTestingServiceCollectionExtensions
{
    /// <summary>
    /// Keeps every outbox from starting background work, whatever code and configuration say, so that an
    /// <see cref="Outbox.OutboxTester"/> can drive it.
    /// </summary>
    /// <param name="services">The application's services, before or after <c>AddOutbox</c>.</param>
    public static IServiceCollection AddOutboxTesting(this IServiceCollection services)
    {
        ArgumentNullException.ThrowIfNull(services);
        services.TryAddSingleton(new ManualScheduling());
        return services;
    }
}

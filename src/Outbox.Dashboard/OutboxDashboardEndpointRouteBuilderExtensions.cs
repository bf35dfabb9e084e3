using Microsoft.AspNetCore.Routing;
using Outbox;
using Outbox.Dashboard.Hosting;

namespace Microsoft.AspNetCore.Builder;

/// <summary>Adds the outbox's dashboard to a web application.</summary>
public static class OutboxDashboardEndpointRouteBuilderExtensions
{
    /// <summary>
    /// Serves the dashboard, by default at <c>/outbox</c>. It needs no services besides <c>AddOutbox</c>. Outside the
    /// Development environment it refuses everyone until <see cref="OutboxDashboardOptions.AuthorizationPolicy"/> is
    /// set.
    /// </summary>
    /// <param name="endpoints">The application, or a route group.</param>
    /// <param name="configure">Changes the dashboard's options.</param>
    /// <returns>
    /// A builder for conventions on all its routes, such as <c>RequireHost</c>. They can restrict access, and never
    /// widen it.
    /// </returns>
    /// <exception cref="ArgumentException">The path or the policy's name is not valid.</exception>
    /// <exception cref="InvalidOperationException">
    /// The outbox is not registered, or a policy is named and authorization is not.
    /// </exception>
    public static IEndpointConventionBuilder MapOutboxDashboard(
        this IEndpointRouteBuilder endpoints,
        Action<OutboxDashboardOptions>? configure = null
    )
    {
        ArgumentNullException.ThrowIfNull(endpoints);
        var options = new OutboxDashboardOptions();
        configure?.Invoke(options);
        return Routes.Map(endpoints, Site.Create(options, endpoints.ServiceProvider));
    }
}

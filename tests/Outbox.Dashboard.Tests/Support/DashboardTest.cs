using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Dashboard.Tests;

/// <summary>Sets up a shop with failures, and dashboards on its database.</summary>
public abstract class DashboardTest(StoreKind kind = StoreKind.Sqlite) : StoreTest(kind)
{
    private volatile bool _fixed;
    private string _deadRequest;

    protected TestApp Shop { get; private set; }

    protected IReadOnlyList<Guid> Events { get; private set; }

    protected void FixHandlers() => _fixed = true;

    /// <summary>
    /// Of six orders, "mail" is dead for three with one error and for two with another. "audit" succeeds.
    /// </summary>
    protected async Task StartShopAsync()
    {
        Shop = await StartAsync(outbox =>
            outbox
                .Schedule("yearly", "@every 8760h", new OrderShipped(0))
                .On<OrderPlaced>()
                .Do("audit")
                .Do("mail", (order, _) => SendMail(order), handler => handler.RetryAtOnce(maxErrors: 2))
        );
        Events = await Shop.PlaceAsync(6, order => new RaiseOptions { CorrelationId = $"order-{order.Number}" });
        await Db.WaitUntilIdleAsync();
        _deadRequest = await Db.LineAsync("select min(id) from outbox.dead_requests");
    }

    /// <summary>Opens the saga that <see cref="RoutesOf"/> names, in a host of its own.</summary>
    protected async Task<TestApp> StartSagaAsync()
    {
        var app = await StartAsync(ParcelDelivery.AddTo);
        await ParcelDelivery.RunAsync(app, null, new ParcelPacked("parcel"));
        return app;
    }

    private protected async Task<WebHost> ServeAsync(
        Action<WebApplication> map = null,
        string environment = "Development",
        Action<IServiceCollection> services = null
    )
    {
        var host = Own(WebHost.Build(Db, environment, services));
        (map ?? (app => app.MapOutboxDashboard()))(host.App);
        await host.App.StartAsync();
        return host;
    }

    private protected Task<WebHost> ServeWithPolicyAsync(Action<IServiceCollection> services = null) =>
        ServeAsync(
            app => app.MapOutboxDashboard(options => options.AuthorizationPolicy = WebHost.Policy),
            "Production",
            WebHost.AddSignIn + services
        );

    private protected Caller Call(WebHost host, string user = null) => Own(new Caller(host) { User = user });

    /// <summary>
    /// Read from the application, so that a route added later is tested too. Each address would work for a caller who
    /// is admitted.
    /// </summary>
    private protected List<(string Method, string Path)> RoutesOf(WebHost host)
    {
        var routes = ((IEndpointRouteBuilder)host.App)
            .DataSources.SelectMany(source => source.Endpoints)
            .Cast<RouteEndpoint>()
            .Select(endpoint =>
                (
                    Method: endpoint.Metadata.GetMetadata<HttpMethodMetadata>().HttpMethods.Single(),
                    Pattern: endpoint.RoutePattern.RawText
                )
            )
            .Select(route =>
                (
                    route.Method,
                    $"{route.Pattern.Replace("{id:guid}", $"{Events[0]}").Replace("{name}", "dashboard.css")}"
                        + $"?handler=mail&name={NameFor(route.Pattern)}"
                        + route.Pattern.Split('/')[^1] switch
                        {
                            "edit" => $"&requestId={_deadRequest}",
                            "erase" => "&key=nobody",
                            "cancel-event" => $"&eventId={Events[5]}",
                            "saga" or "cancel-saga" => "&id=parcel",
                            _ => "",
                        }
                )
            )
            .ToList();
        Assert.Equal(32, routes.Count);
        return routes;
    }

    private static string NameFor(string route) =>
        route.Contains("schedules") ? "yearly"
        : route.Contains("saga") ? "Delivery"
        : "mail";

    private void SendMail(OrderPlaced order)
    {
        if (!_fixed && order.Number != 6)
        {
            throw order.Number is 4 or 5
                ? new FormatException("The address has no @.")
                : new IOException("The mail server is busy.");
        }
    }
}

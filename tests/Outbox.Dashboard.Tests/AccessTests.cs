using System.Net;
using Microsoft.AspNetCore.Builder;

namespace Outbox.Dashboard.Tests;

public sealed class AccessTests : DashboardTest
{
    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        await StartShopAsync();
        await StartSagaAsync();
    }

    [Theory]
    [InlineData("Production")]
    [InlineData("Staging")]
    public async Task Every_route_refuses_an_anonymous_caller_by_default_outside_development(string environment)
    {
        var caller = Call(await ServeAsync(environment: environment));

        await AssertEveryRouteAnswersAsync(caller, HttpStatusCode.Forbidden);
        Assert.Contains("AuthorizationPolicy", await caller.ReadAsync("/outbox", HttpStatusCode.Forbidden));
    }

    [Fact]
    public async Task Being_signed_in_is_not_enough_without_a_policy() =>
        await AssertEveryRouteAnswersAsync(
            Call(
                await ServeAsync(
                    app => app.MapGroup("/account").RequireAuthorization().MapOutboxDashboard(),
                    "Production",
                    WebHost.AddSignIn
                ),
                "ada"
            ),
            HttpStatusCode.Forbidden
        );

    [Theory]
    [InlineData("Production")]
    [InlineData("Development")]
    public async Task Policy_decides_every_route(string environment)
    {
        var host = await ServeAsync(
            app => app.MapOutboxDashboard(options => options.AuthorizationPolicy = WebHost.Policy),
            environment,
            WebHost.AddSignIn
        );

        await AssertEveryRouteAnswersAsync(Call(host), HttpStatusCode.Unauthorized);
        await AssertEveryRouteAnswersAsync(Call(host, "customer"), HttpStatusCode.Forbidden);
        var ada = Call(host, "ada");
        var token = await ada.TokenAsync();
        foreach (var (method, path) in RoutesOf(host))
        {
            Assert.Equal(
                (path, method == "GET" || path.Contains("/export") ? HttpStatusCode.OK : HttpStatusCode.Redirect),
                (path, await ada.StatusAsync(method, path, token))
            );
        }

        Assert.Equal(["ada"], (await Shop.Admin.GetChangesAsync()).Select(change => change.Actor).Distinct());
    }

    [Fact]
    public async Task Anonymous_route_group_does_not_lift_the_policy()
    {
        var host = await ServeAsync(
            app =>
                app.MapGroup("/public")
                    .AllowAnonymous()
                    .MapOutboxDashboard(options => options.AuthorizationPolicy = WebHost.Policy),
            "Production",
            WebHost.AddSignIn
        );

        await AssertEveryRouteAnswersAsync(Call(host), HttpStatusCode.Forbidden);
        await Call(host, "ada").ReadAsync("/public/outbox");
    }

    [Fact]
    public async Task Read_only_dashboard_offers_no_change_and_refuses_each_even_with_a_valid_token()
    {
        var caller = Call(
            await ServeAsync(app =>
            {
                app.MapOutboxDashboard(options => options.ReadOnly = true);
                app.MapOutboxDashboard(options => options.Path = "/full");
            })
        );
        var token = await caller.TokenAsync("/full");

        foreach (var (method, path) in RoutesOf(await ServeAsync()))
        {
            var changes =
                method == "POST"
                || path.Split('/', '?')[2]
                    is "replay"
                        or "cancel"
                        or "run-now"
                        or "edit"
                        or "erase"
                        or "cancel-event"
                        or "cancel-saga";
            using var response = await caller.SendAsync(method, path, token);
            Assert.Equal((path, changes ? HttpStatusCode.Forbidden : HttpStatusCode.OK), (path, response.StatusCode));
            Assert.DoesNotMatch(
                "method=\"post\"|/outbox/(replay|cancel|run-now|edit|erase)",
                await response.Content.ReadAsStringAsync()
            );
        }

        Assert.Empty(await Shop.Admin.GetChangesAsync());
    }

    [Fact]
    public async Task Every_answer_has_a_strict_content_security_policy_and_stays_out_of_shared_caches()
    {
        var caller = Call(await ServeAsync());

        foreach (var (method, path) in RoutesOf(caller.Host))
        {
            using var response = await caller.SendAsync(method, path);
            var policy = response.Headers.GetValues("Content-Security-Policy").Single();
            Assert.StartsWith("default-src 'none';", policy);
            Assert.Contains("frame-ancestors 'none'", policy);
            Assert.DoesNotMatch(@"unsafe|\*|:", policy);
            Assert.Equal(
                ("nosniff", true),
                (response.Headers.GetValues("X-Content-Type-Options").Single(), response.Headers.CacheControl.NoStore)
            );
        }
    }

    private async Task AssertEveryRouteAnswersAsync(Caller caller, HttpStatusCode status)
    {
        foreach (var (method, path) in RoutesOf(caller.Host))
        {
            Assert.Equal((path, status), (path, await caller.StatusAsync(method, path)));
        }

        Assert.Empty(await Shop.Admin.GetChangesAsync());
    }
}

using System.Net;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Dashboard.Tests;

public sealed class AntiforgeryTests : DashboardTest
{
    private const string Pause = "/outbox/handlers/pause?name=mail";

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Change_without_the_callers_own_token_is_refused(bool applicationHasAntiforgery)
    {
        await StartShopAsync();
        var host = await ServeAsync(
            services: applicationHasAntiforgery
                ? services => services.AddAntiforgery(options => options.Cookie.Name = "own")
                : null
        );
        var caller = Call(host);
        var (own, others) = (await caller.TokenAsync(), await Call(host).TokenAsync());

        foreach (var (method, path) in RoutesOf(host).Where(route => route.Method == "POST"))
        {
            foreach (var token in new[] { null, "nonsense", others })
            {
                Assert.Equal((path, HttpStatusCode.BadRequest), (path, await caller.StatusAsync(method, path, token)));
            }
        }

        Assert.Equal(HttpStatusCode.MethodNotAllowed, await caller.StatusAsync("GET", Pause));
        Assert.Empty(await Shop.Admin.GetChangesAsync());
        Assert.Equal(HttpStatusCode.Redirect, await caller.StatusAsync("POST", Pause, own));
        Assert.Equal("anonymous (dashboard)", Assert.Single(await Shop.Admin.GetChangesAsync()).Actor);
    }

    [Fact]
    public async Task Token_belongs_to_the_user_that_it_was_given_to()
    {
        await StartShopAsync();
        var caller = Call(await ServeWithPolicyAsync(), "ada");
        var token = await caller.TokenAsync();

        caller.User = "grace";

        Assert.Equal(HttpStatusCode.BadRequest, await caller.StatusAsync("POST", Pause, token));
    }

    [Fact]
    public async Task Token_works_on_another_instance_only_if_that_shares_the_keys()
    {
        await StartShopAsync();
        var keys = Directory.CreateTempSubdirectory("outbox-test-keys-");
        Task<WebHost> InstanceAsync(string ring) =>
            ServeAsync(services: services =>
                services
                    .AddDataProtection()
                    .SetApplicationName("shop")
                    .PersistKeysToFileSystem(keys.CreateSubdirectory(ring))
            );
        try
        {
            var caller = Call(await InstanceAsync("shared"));
            var token = await caller.TokenAsync();

            caller.Host = await InstanceAsync("apart");
            Assert.Equal(HttpStatusCode.BadRequest, await caller.StatusAsync("POST", Pause, token));
            caller.Host = await InstanceAsync("shared");
            Assert.Equal(HttpStatusCode.Redirect, await caller.StatusAsync("POST", Pause, token));
        }
        finally
        {
            keys.Delete(recursive: true);
        }
    }
}

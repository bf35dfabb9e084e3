using System.Net;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Mvc.ApplicationParts;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Dashboard.Tests;

public sealed class MappingTests : DashboardTest
{
    [Fact]
    public void Only_the_mapping_call_and_its_options_are_public() =>
        Assert.Equal(
            [nameof(OutboxDashboardEndpointRouteBuilderExtensions), nameof(OutboxDashboardOptions)],
            typeof(OutboxDashboardOptions).Assembly.GetExportedTypes().Select(type => type.Name).Order()
        );

    [Fact]
    public void Views_are_not_offered_to_the_applications_mvc()
    {
        var assembly = typeof(OutboxDashboardOptions).Assembly;

        Assert.Empty(
            ApplicationPartFactory
                .GetApplicationPartFactory(assembly)
                .GetApplicationParts(assembly)
                .OfType<IRazorCompiledItemProvider>()
        );
    }

    [Fact]
    public async Task Wrong_options_fail_when_mapping_and_name_the_fix()
    {
        var app = Own(WebHost.Build(Db, "Production")).App;
        string Refusal<TError>(Action<OutboxDashboardOptions> configure)
            where TError : Exception => Assert.Throws<TError>(() => app.MapOutboxDashboard(configure)).Message;

        Assert.All([null, "", "outbox", "/a?b", "//a", "/{id}"], path =>
            Assert.Contains("such as /outbox", Refusal<ArgumentException>(options => options.Path = path))
        );
        Assert.Contains("blank", Refusal<ArgumentException>(options => options.AuthorizationPolicy = " "));
        Assert.Contains(
            "AddPolicy(\"ops\"",
            Refusal<InvalidOperationException>(options => options.AuthorizationPolicy = "ops")
        );
        Assert.Contains(
            "AddOutbox<BillingDb>",
            Refusal<InvalidOperationException>(options => options.ContextType = typeof(BillingDb))
        );
        await app.StartAsync();
    }

    [Theory]
    [InlineData("/", "/", "/dead")]
    [InlineData("/ops/jobs/", "/ops/jobs", "/ops/jobs/dead")]
    [InlineData("/outbox", "/outbox/workers/", "/outbox/dead")]
    public async Task Links_follow_the_path(string path, string page, string link)
    {
        var caller = Call(await ServeAsync(app => app.MapOutboxDashboard(options => options.Path = path)));

        Assert.Contains($"href=\"{link}\"", await caller.ReadAsync(page));
        Assert.Contains("No request is dead.", await caller.ReadAsync(link));
    }

    [Fact]
    public async Task Each_dashboard_shows_its_own_contexts_outbox()
    {
        await StartShopAsync();
        var billing = Own(await TestDatabase.CreateAsync(Kind));
        var caller = Call(
            await ServeAsync(
                app =>
                {
                    app.MapOutboxDashboard();
                    app.MapOutboxDashboard(options =>
                        (options.Path, options.ContextType) = ("/billing", typeof(BillingDb))
                    );
                },
                services: services =>
                    services
                        .AddDbContext<BillingDb>(options => billing.Use(options))
                        .AddOutbox<BillingDb>(outbox =>
                            billing.Use(outbox).Configure(options => options.Scheduler = SchedulerKind.None)
                        )
            )
        );

        Assert.Contains("5 requests in 2 groups", await caller.ReadAsync("/outbox/dead"));
        Assert.Contains("No request is dead.", await caller.ReadAsync("/billing/dead"));
    }

    [Fact]
    public async Task Failing_database_gives_a_page_that_says_so()
    {
        var caller = Call(await ServeAsync());
        await Db.ExecuteAsync("drop table outbox_change_log");

        var page = await caller.ReadAsync("/outbox/changes", HttpStatusCode.ServiceUnavailable);

        Assert.Contains("database cannot be used", page);
        Assert.DoesNotContain("change_log", page);
    }

    private sealed class BillingDb(DbContextOptions<BillingDb> options) : DbContext(options);
}

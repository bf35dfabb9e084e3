using System.Net;
using System.Security.Claims;
using System.Text.Encodings.Web;
using Microsoft.AspNetCore.Authentication;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace Outbox.Dashboard.Tests;

/// <summary>A bare web application on loopback, with an outbox that runs no handlers.</summary>
internal sealed class WebHost(WebApplication app) : IAsyncDisposable
{
    public const string Policy = "operators";
    public const string UserHeader = "X-Test-User";

    public WebApplication App => app;

    public string Origin => app.Urls.Single();

    public static WebHost Build(TestDatabase database, string environment, Action<IServiceCollection> services = null)
    {
        var builder = WebApplication.CreateSlimBuilder(
            new WebApplicationOptions
            {
                EnvironmentName = environment,
                Args = ["--hostBuilder:reloadConfigOnChange=false"],
            }
        );
        builder.Logging.ClearProviders();
        builder.WebHost.ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, 0));
        builder.Services.AddDbContext<ShopDb>(options => database.Use(options));
        builder.Services.AddOutbox<ShopDb>(outbox =>
            database.Use(outbox).Configure(options => options.Scheduler = SchedulerKind.None)
        );
        services?.Invoke(builder.Services);
        return new WebHost(builder.Build());
    }

    /// <summary>Signs in whoever a header names. Of them, <see cref="Policy"/> admits ada and grace.</summary>
    public static void AddSignIn(IServiceCollection services)
    {
        services.AddAuthentication("header").AddScheme<AuthenticationSchemeOptions, HeaderSignIn>("header", null);
        services
            .AddAuthorizationBuilder()
            .AddPolicy(Policy, policy => policy.RequireClaim(ClaimTypes.Name, "ada", "grace"));
    }

    public async ValueTask DisposeAsync()
    {
        await app.StopAsync();
        await app.DisposeAsync();
    }

    private sealed class HeaderSignIn(
        IOptionsMonitor<AuthenticationSchemeOptions> options,
        ILoggerFactory logger,
        UrlEncoder encoder
    ) : AuthenticationHandler<AuthenticationSchemeOptions>(options, logger, encoder)
    {
        protected override Task<AuthenticateResult> HandleAuthenticateAsync() =>
            Task.FromResult(
                Request.Headers[UserHeader] is [var name]
                    ? AuthenticateResult.Success(
                        new AuthenticationTicket(
                            new ClaimsPrincipal(new ClaimsIdentity([new Claim(ClaimTypes.Name, name)], Scheme.Name)),
                            Scheme.Name
                        )
                    )
                    : AuthenticateResult.NoResult()
            );
    }
}

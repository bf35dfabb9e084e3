using Microsoft.AspNetCore.Antiforgery;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Options;

namespace Outbox.Dashboard.Hosting;

/// <summary>
/// Finds the application's antiforgery service, or builds ASP.NET Core's own on the side, so that none has to be
/// registered.
/// </summary>
internal static class AntiforgerySource
{
    public static IAntiforgery For(IServiceProvider application) =>
        application.GetService<IAntiforgery>() ?? Build(application);

    private static IAntiforgery Build(IServiceProvider application)
    {
        var services = new ServiceCollection()
            .AddSingleton(application.GetRequiredService<ILoggerFactory>())
            .AddSingleton(application.GetRequiredService<IHostEnvironment>())
            .AddLogging()
            .AddAntiforgery(options => options.Cookie.SecurePolicy = CookieSecurePolicy.SameAsRequest);

        // Instances that share keys must also agree on the cookie's name, which comes from the application name in the
        // options.
        if (application.GetService<IDataProtectionProvider>() is { } keys)
        {
            services.AddSingleton(keys).AddSingleton(application.GetRequiredService<IOptions<DataProtectionOptions>>());
        }

        var provider = services.BuildServiceProvider();
        application.GetRequiredService<IHostApplicationLifetime>().ApplicationStopped.Register(provider.Dispose);
        return provider.GetRequiredService<IAntiforgery>();
    }
}

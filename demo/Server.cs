using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.DataProtection;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;

namespace Outbox.Demo;

/// <summary>Keeps the shop placing orders, with the dashboard on loopback, until it is stopped.</summary>
internal sealed class Server(ShopDatabase database, SchedulerKind scheduler, int port)
{
    public async Task<int> RunAsync(CancellationToken cancellationToken)
    {
        // The empty builder reads no configuration, so no environment variable can add a public address to this open
        // dashboard.
        var builder = WebApplication.CreateEmptyBuilder(
            new WebApplicationOptions { EnvironmentName = Environments.Development }
        );
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel => kestrel.Listen(IPAddress.Loopback, port));
        builder.Services.AddRoutingCore().AddSingleton<IDataProtectionProvider>(new EphemeralDataProtectionProvider());
        database.AddShop(builder.Services, scheduler);
        builder.Services.AddOutbox<ShopDb>(ShopHandlers.Schedule);

        await using var app = builder.Build();
        app.MapOutboxDashboard().RequireHost("127.0.0.1", "localhost");
        app.MapGet("/", () => Results.Redirect("/outbox"));
        await app.Services.MigrateOutboxAsync(cancellationToken);
        await using (var scope = app.Services.CreateAsyncScope())
        {
            await ShopDatabase.CreateTablesAsync(scope.ServiceProvider.GetRequiredService<ShopDb>(), cancellationToken);
        }

        try
        {
            await app.StartAsync(cancellationToken);
            Console.WriteLine($"The shop is open on {database.Name}. Dashboard: {app.Urls.Single()}/outbox");
            Console.WriteLine("SendReceipt is flaky, and BookCourier is broken for one country. Press Ctrl+C to stop.");
            using var closing = CancellationTokenSource.CreateLinkedTokenSource(
                cancellationToken,
                app.Lifetime.ApplicationStopping
            );
            await PlaceOrdersAsync(app.Services, closing.Token);
        }
        catch (Exception error) when (error is IOException or SocketException)
        {
            await Console.Error.WriteLineAsync(
                $"The demo could not listen on port {port}: {error.GetBaseException().Message}. "
                    + "Choose another with --port."
            );
            return 1;
        }
        catch (OperationCanceledException)
        {
            // Ctrl+C is how it is meant to end.
        }
        finally
        {
            await app.StopAsync(CancellationToken.None);
        }

        return 0;
    }

    /// <summary>Trade comes in waves, so that the charts have a shape.</summary>
    private static async Task PlaceOrdersAsync(IServiceProvider services, CancellationToken cancellationToken)
    {
        using var timer = new PeriodicTimer(TimeSpan.FromSeconds(1));
        for (var (second, number) = (0, 0); await timer.WaitForNextTickAsync(cancellationToken); second++)
        {
            await using var scope = services.CreateAsyncScope();
            var db = scope.ServiceProvider.GetRequiredService<ShopDb>();
            for (var orders = (int)(4 + (2 * Math.Sin(second / 20.0)) + Math.Sin(second / 7.0)); orders > 0; orders--)
            {
                db.Place(++number, $"order-{number}");
            }

            await db.SaveChangesAsync(cancellationToken);
        }
    }
}

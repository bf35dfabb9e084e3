using System.Globalization;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Spectre.Console;

namespace Outbox.Demo;

/// <summary>Places orders, rolls one back, watches the handlers, and shows what went dead.</summary>
internal sealed class Tour(ShopDatabase database, SchedulerKind scheduler)
{
    private const int Orders = 24;
    private const int RolledBack = 13;

    /// <summary>Tells this run's events from earlier ones in the same database.</summary>
    private readonly string _run = $"demo-{Guid.NewGuid().ToString()[..8]}";

    public async Task<int> RunAsync(CancellationToken cancellationToken)
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        database.AddShop(builder.Services, scheduler);
        using var host = builder.Build();
        await host.Services.MigrateOutboxAsync(cancellationToken);
        await using var scope = host.Services.CreateAsyncScope();
        var db = scope.ServiceProvider.GetRequiredService<ShopDb>();
        await ShopDatabase.CreateTablesAsync(db, cancellationToken);
        await host.StartAsync(cancellationToken);

        AnsiConsole.MarkupLineInterpolated(
            CultureInfo.InvariantCulture,
            $"[bold]Outbox demo[/] on {database.Name}, with the {scheduler.ToString().ToLowerInvariant()} scheduler"
        );
        AnsiConsole.WriteLine($"Placing {Orders} orders, and rolling back order {RolledBack}.");
        AnsiConsole.WriteLine("SendReceipt is flaky, and BookCourier is broken for one country.");
        AnsiConsole.WriteLine("Every seventh customer never pays, so the Checkout saga gives their stock back.");
        AnsiConsole.WriteLine();

        var reports = new Reports(db, database.Views, _run);
        var placing = PlaceOrdersAsync(host.Services, cancellationToken);
        await Display.WatchAsync(
            async () =>
                (
                    placing.IsCompleted && await reports.IsIdleAsync(cancellationToken),
                    await reports.ProgressAsync(cancellationToken)
                ),
            cancellationToken
        );
        await placing;
        await host.StopAsync(cancellationToken);

        var stored = await reports.OrderNumbersAsync(nameof(OrderPlaced), cancellationToken);
        AnsiConsole.WriteLine();
        AnsiConsole.WriteLine(
            $"{stored.Count} OrderPlaced events are stored. Events for the rolled-back order: "
                + $"{stored.Count(number => number == RolledBack)}."
        );
        var confirmed = await reports.OrderNumbersAsync(nameof(OrderConfirmed), cancellationToken);
        var released = await reports.OrderNumbersAsync(nameof(StockReleased), cancellationToken);
        AnsiConsole.WriteLine(
            $"Checkout confirmed {confirmed.Count} orders, "
                + $"and released the stock of orders {string.Join(", ", released)}."
        );
        Display.ShowDead(reports.DeadSql, await reports.DeadAsync(cancellationToken));
        var everyCheckoutEnded = stored.SequenceEqual(confirmed.Concat(released).Order());
        return stored.Count == Orders - 1 && !stored.Contains(RolledBack) && everyCheckoutEnded ? 0 : 1;
    }

    private async Task PlaceOrdersAsync(IServiceProvider services, CancellationToken cancellationToken)
    {
        for (var number = 1; number <= Orders; number++)
        {
            await Task.Delay(120, cancellationToken);
            await using var scope = services.CreateAsyncScope();
            var db = scope.ServiceProvider.GetRequiredService<ShopDb>();
            await using var transaction = await db.Database.BeginTransactionAsync(cancellationToken);
            db.Place(number, _run);
            await db.SaveChangesAsync(cancellationToken);
            await (
                number == RolledBack
                    ? transaction.RollbackAsync(cancellationToken)
                    : transaction.CommitAsync(cancellationToken)
            );
        }
    }
}

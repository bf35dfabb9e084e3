using Microsoft.EntityFrameworkCore;

namespace Outbox.Demo;

internal sealed record OrderPlaced(Guid OrderId, int Number, string Product, decimal Total, string Country);

internal sealed record StockReserved(Guid OrderId, int Number);

internal sealed record StockCountDue;

internal sealed class Order
{
    public Guid Id { get; init; } = Guid.CreateVersion7();

    public required int Number { get; init; }

    public required string Product { get; init; }

    public required decimal Total { get; init; }

    public required string Country { get; init; }
}

internal sealed class Reservation
{
    public Guid Id { get; init; } = Guid.CreateVersion7();

    public required Guid OrderId { get; init; }
}

/// <summary>An ordinary context. It knows nothing of the outbox.</summary>
internal sealed class ShopDb(DbContextOptions<ShopDb> options) : DbContext(options)
{
    public DbSet<Order> DemoOrders => Set<Order>();

    public DbSet<Reservation> DemoReservations => Set<Reservation>();

    public void Place(int number, string correlationId)
    {
        string[] products = ["teapot", "kettle", "mug", "tray"];
        var order = new Order
        {
            Number = number,
            Product = products[number % products.Length],
            Total = 9.5m + (number % 40),
            Country = number % 10 == 0 ? "AQ" : "NL",
        };
        Add(order);
        this.Raise(
            new OrderPlaced(order.Id, order.Number, order.Product, order.Total, order.Country),
            new RaiseOptions { CorrelationId = correlationId }
        );
    }
}

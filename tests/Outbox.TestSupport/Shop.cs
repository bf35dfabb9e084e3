using System.ComponentModel.DataAnnotations;
using Microsoft.EntityFrameworkCore;

namespace Outbox.TestSupport;

public sealed record OrderPlaced(int Number, string Note = null);

public sealed record OrderShipped(int Number);

public sealed class Order
{
    public Guid Id { get; set; } = Guid.NewGuid();

    public int Number { get; set; }

    [ConcurrencyCheck]
    public int Version { get; set; }
}

/// <summary>An entity with a database-generated key that raises its own events.</summary>
public sealed class Ticket : IRaisesEvents
{
    private readonly List<object> _events = [];

    public int Id { get; set; }

    public string Title { get; set; } = "";

    public Ticket Raise(object @event)
    {
        _events.Add(@event);
        return this;
    }

    public IReadOnlyList<object> GetRaisedEvents() => _events;

    public void ClearRaisedEvents() => _events.Clear();
}

public sealed class ShopDb(DbContextOptions<ShopDb> options) : DbContext(options)
{
    public DbSet<Order> Orders => Set<Order>();

    public DbSet<Ticket> Tickets => Set<Ticket>();

    protected override void OnModelCreating(ModelBuilder modelBuilder)
    {
        modelBuilder.Entity<Order>().ToTable("orders").Property(order => order.Number).HasColumnName("number");
        modelBuilder.Entity<Order>().HasIndex(order => order.Number).IsUnique();
        modelBuilder.Entity<Ticket>().ToTable("tickets");
    }
}

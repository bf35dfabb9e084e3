using Microsoft.EntityFrameworkCore;

namespace Outbox.Benchmarks.Workload;

public sealed record Order(Guid Id, string Note);

/// <summary>The row that a transactional handler inserts.</summary>
public sealed record Receipt(Guid OrderId, int Handler);

public class ShopDb : DbContext
{
    internal const string Schema = """
        create table "Orders" ("Id" uuid primary key, "Note" text not null);
        create table "Receipts" ("OrderId" uuid, "Handler" int, primary key ("OrderId", "Handler"));
        """;

    public ShopDb(DbContextOptions<ShopDb> options)
        : base(options) { }

    protected ShopDb(DbContextOptions options)
        : base(options) { }

    public DbSet<Order> Orders => Set<Order>();

    public DbSet<Receipt> Receipts => Set<Receipt>();

    protected override void OnModelCreating(ModelBuilder modelBuilder) =>
        modelBuilder.Entity<Receipt>().HasKey(r => new { r.OrderId, r.Handler });
}

using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Raising;

/// <summary>A model with the mappings that change what SQL a save sends, or what an entity's id is.</summary>
internal sealed class MappingDb(DbContextOptions<MappingDb> options) : DbContext(options)
{
    protected override void OnModelCreating(ModelBuilder modelBuilder)
    {
        modelBuilder.Entity<Animal>().UseTptMappingStrategy();
        modelBuilder.Entity<Cat>();
        modelBuilder.Entity<Seat>().HasKey(seat => new { seat.Row, seat.Number });
        modelBuilder
            .Entity<Invoice>()
            .Property(invoice => invoice.Id)
            .HasConversion(id => id.Value, value => new InvoiceId(value))
            .ValueGeneratedOnAdd();
        modelBuilder.Entity<Customer>(customer =>
        {
            customer.OwnsOne(c => c.Home);
            customer.OwnsMany(c => c.Others).ToJson();
        });
        if (Database.IsNpgsql())
        {
            modelBuilder.Entity<Customer>().Property<uint>("Version").IsRowVersion();
            modelBuilder
                .Entity<Memo>()
                .InsertUsingStoredProcedure("add_memo", call =>
                    call.HasParameter(memo => memo.Id, id => id.IsOutput()).HasParameter(memo => memo.Text)
                );
        }
    }
}

internal abstract class Aggregate : IRaisesEvents
{
    private readonly List<object> _events = [];

    public Aggregate Changed()
    {
        _events.Add(new OrderPlaced(1));
        return this;
    }

    public IReadOnlyList<object> GetRaisedEvents() => _events;

    public void ClearRaisedEvents() => _events.Clear();
}

internal class Animal : Aggregate
{
    public int Id { get; set; }
}

internal sealed class Cat : Animal
{
    public int Lives { get; set; }
}

internal sealed class Seat : Aggregate
{
    public string Row { get; set; }

    public int Number { get; set; }
}

internal readonly record struct InvoiceId(int Value);

internal sealed class Invoice : Aggregate
{
    public InvoiceId Id { get; set; }
}

internal sealed class Customer : Aggregate
{
    public Guid Id { get; set; }

    public Address Home { get; set; } = new();

    public List<Address> Others { get; set; } = [];
}

internal sealed class Address
{
    public string City { get; set; } = "";
}

internal sealed class Memo : Aggregate
{
    public int Id { get; set; }

    public string Text { get; set; } = "";
}

using Microsoft.EntityFrameworkCore;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

public sealed record BillingStarted(Guid Id, OrderPlaced Order);

public sealed record InvoiceWritten(Guid Id);

public sealed record InvoicePaid(Guid Id);

/// <summary>The saga whose steps write. It is an entity, so that its state commits with those writes.</summary>
public sealed class WolverineBilling : Wolverine.Saga
{
    public Guid Id { get; set; }

    public Guid OrderId { get; set; }

    public int Number { get; set; }

    public long SavedAt { get; set; }

    public string Note { get; set; } = "";

    public int Steps { get; set; }

    public static (WolverineBilling Saga, InvoiceWritten Next) Start(BillingStarted e, SagaDb db)
    {
        var saga = new WolverineBilling { Id = e.Id };
        (saga.OrderId, saga.Number, saga.SavedAt, saga.Note) = e.Order;
        saga.AddReceipt(db);
        return (saga, new InvoiceWritten(e.Id));
    }

    public InvoicePaid Handle(InvoiceWritten e, SagaDb db)
    {
        AddReceipt(db);
        return new InvoicePaid(e.Id);
    }

    public void Handle(InvoicePaid e, SagaDb db)
    {
        AddReceipt(db);
        MarkCompleted();
    }

    private void AddReceipt(SagaDb db)
    {
        db.Receipts.Add(new(OrderId, Steps));
        Ledger.Current.Sign(new(OrderId, Number, SavedAt, Note), Steps++);
    }
}

/// <summary>A context of its own, so that no other contender loads Wolverine's assemblies.</summary>
public sealed class SagaDb(DbContextOptions<SagaDb> options) : ShopDb(options)
{
    internal const string SagaTable = """
        create table "Billings" ("Id" uuid primary key, "OrderId" uuid not null, "Number" int not null,
            "SavedAt" bigint not null, "Note" text not null, "Steps" int not null, "Version" int not null);
        """;

    public DbSet<WolverineBilling> Billings => Set<WolverineBilling>();
}

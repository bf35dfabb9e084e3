using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

/// <summary>Wolverine keeps it in its own lightweight saga table, without EF Core.</summary>
public sealed class WolverineCheckout : Wolverine.Saga
{
    public Guid Id { get; set; }

    public OrderPlaced? Order { get; set; }

    public int Steps { get; set; }

    public static (WolverineCheckout Saga, StockReserved Next) Start(CheckoutStarted e)
    {
        var saga = new WolverineCheckout { Id = e.Id, Order = e.Order };
        saga.Sign();
        return (saga, new StockReserved(e.Id));
    }

    public PaymentTaken Handle(StockReserved e)
    {
        Sign();
        return new PaymentTaken(e.Id);
    }

    public void Handle(PaymentTaken e)
    {
        Sign();
        MarkCompleted();
    }

    private void Sign() => Ledger.Current.Sign(Order!, Steps++);
}

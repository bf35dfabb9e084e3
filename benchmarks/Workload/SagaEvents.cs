namespace Outbox.Benchmarks.Workload;

/// <summary>The first of a saga's three events.</summary>
/// <param name="Id">The saga's. It is random, so that it lands anywhere in an index.</param>
/// <param name="Order">What the steps sign the ledger for.</param>
public sealed record CheckoutStarted(Guid Id, OrderPlaced Order);

public sealed record StockReserved(Guid Id);

public sealed record PaymentTaken(Guid Id);

using Outbox.Benchmarks.Workload;
using Wolverine.Attributes;

namespace Outbox.Benchmarks.Contenders;

/// <summary>
/// Wolverine's handlers are fixed when its code is generated, so the transactional ones get an event type of their own.
/// </summary>
public sealed record OrderPaid(Guid OrderId, int Number, long SavedAt, string Note)
{
    internal void AddReceipt(ShopDb db, int handler)
    {
        db.Receipts.Add(new(OrderId, handler));
        Ledger.Current.Sign(new(OrderId, Number, SavedAt, Note), handler);
    }
}

public static class FirstNoOpHandler
{
    public static void Handle(OrderPlaced e) => Ledger.Current.Sign(e, 0);
}

public static class SecondNoOpHandler
{
    public static void Handle(OrderPlaced e) => Ledger.Current.Sign(e, 1);
}

public static class ThirdNoOpHandler
{
    public static void Handle(OrderPlaced e) => Ledger.Current.Sign(e, 2);
}

public static class FirstReceiptHandler
{
    [Transactional]
    public static void Handle(OrderPaid e, ShopDb db) => e.AddReceipt(db, 0);
}

public static class SecondReceiptHandler
{
    [Transactional]
    public static void Handle(OrderPaid e, ShopDb db) => e.AddReceipt(db, 1);
}

public static class ThirdReceiptHandler
{
    [Transactional]
    public static void Handle(OrderPaid e, ShopDb db) => e.AddReceipt(db, 2);
}

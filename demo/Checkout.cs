using Microsoft.EntityFrameworkCore;

namespace Outbox.Demo;

internal sealed record PaymentReceived(Guid OrderId);

internal sealed record PaymentOverdue;

internal sealed record OrderConfirmed(Guid OrderId, int Number);

internal sealed record StockReleased(Guid OrderId, int Number);

internal sealed class CheckoutState
{
    public Guid OrderId { get; set; }

    public int Number { get; set; }

    public bool IsPaid { get; set; }
}

/// <summary>A saga: it confirms an order that is paid in time, and otherwise gives its stock back.</summary>
internal sealed class Checkout(ShopDb db)
    : Saga<CheckoutState>,
        IEventHandler<StockReserved>,
        IEventHandler<PaymentReceived>,
        IEventHandler<PaymentOverdue>
{
    public static readonly TimeSpan TimeToPay = TimeSpan.FromSeconds(3);

    public Task HandleAsync(StockReserved @event, HandlerContext context, CancellationToken cancellationToken)
    {
        (State.OrderId, State.Number) = (@event.OrderId, @event.Number);
        Timeout(new PaymentOverdue(), TimeToPay);
        return Task.CompletedTask;
    }

    public Task HandleAsync(PaymentReceived @event, HandlerContext context, CancellationToken cancellationToken)
    {
        State.IsPaid = true;
        db.Raise(new OrderConfirmed(State.OrderId, State.Number));
        Complete();
        return Task.CompletedTask;
    }

    public async Task HandleAsync(PaymentOverdue @event, HandlerContext context, CancellationToken cancellationToken)
    {
        await db.DemoReservations.Where(held => held.OrderId == State.OrderId).ExecuteDeleteAsync(cancellationToken);
        db.Raise(new StockReleased(State.OrderId, State.Number));
        Complete();
    }
}

/// <summary>Stands in for a payment provider. Every seventh customer never pays.</summary>
internal sealed class AskForPayment(ShopDb db) : IEventHandler<StockReserved>
{
    public Task HandleAsync(StockReserved @event, HandlerContext context, CancellationToken cancellationToken)
    {
        if (@event.Number % 7 != 0)
        {
            db.Raise(new PaymentReceived(@event.OrderId), new RaiseOptions { Delay = TimeSpan.FromMilliseconds(300) });
        }

        return Task.CompletedTask;
    }
}

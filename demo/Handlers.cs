namespace Outbox.Demo;

internal static class ShopHandlers
{
    /// <summary>The shop's config map.</summary>
    public static void Subscribe(OutboxBuilder outbox)
    {
        var quickly = Backoff.Exponential(TimeSpan.FromMilliseconds(400), TimeSpan.FromSeconds(2), factor: 2);
        outbox
            .On<OrderPlaced>()
            .Handle<ReserveStock>(h =>
            {
                h.Transactional = true;
                h.Priority = 10;
            })
            .Handle<SendReceipt>(h => h.Backoff = quickly)
            .Handle<BookCourier>(h =>
            {
                h.Backoff = quickly;
                h.MaxErrors = 3;
            });
        outbox.On<StockReserved>().Handle<AskForPayment>(h => h.Transactional = true);
        outbox.Saga<Checkout>().StartedBy<StockReserved>(e => e.OrderId).On<PaymentReceived>(e => e.OrderId);
        outbox
            .On<OrderConfirmed>()
            .Handle("PrintPickList", (_, _, cancellationToken) => Task.Delay(150, cancellationToken));
        outbox
            .On<StockReleased>()
            .Handle("SendApology", (_, _, cancellationToken) => Task.Delay(100, cancellationToken));
    }

    /// <summary>Only for a shop that stays open.</summary>
    public static void Schedule(OutboxBuilder outbox)
    {
        outbox.Schedule("stock-count", "@every 30s", new StockCountDue());
        outbox
            .On<StockCountDue>()
            .Handle("CountStock", (_, _, cancellationToken) => Task.Delay(2000, cancellationToken));
    }
}

/// <summary>Transactional: the reservation, the next event and this request's completion commit together.</summary>
internal sealed class ReserveStock(ShopDb db) : IEventHandler<OrderPlaced>
{
    public Task HandleAsync(OrderPlaced @event, HandlerContext context, CancellationToken cancellationToken)
    {
        db.Add(new Reservation { OrderId = @event.OrderId });
        db.Raise(new StockReserved(@event.OrderId, @event.Number));
        return Task.CompletedTask;
    }
}

/// <summary>Flaky: every fourth order fails twice, and then goes through.</summary>
internal sealed class SendReceipt : IEventHandler<OrderPlaced>
{
    public async Task HandleAsync(OrderPlaced @event, HandlerContext context, CancellationToken cancellationToken)
    {
        await Task.Delay(100, cancellationToken);
        if (@event.Number % 4 == 0 && context.Attempt < 3)
        {
            throw new IOException("The mail server is busy.");
        }
    }
}

/// <summary>Broken for one country, however often it is tried.</summary>
internal sealed class BookCourier : IEventHandler<OrderPlaced>
{
    public Task HandleAsync(OrderPlaced @event, HandlerContext context, CancellationToken cancellationToken) =>
        @event.Country == "AQ"
            ? throw new InvalidOperationException($"No courier delivers to {@event.Country}.")
            : Task.Delay(200, cancellationToken);
}

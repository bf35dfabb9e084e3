using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Contenders;

internal sealed class CheckoutState
{
    public OrderPlaced? Order { get; set; }

    public int Steps { get; set; }
}

/// <summary>Only the sagas that are open before a run have one.</summary>
internal sealed record CheckoutOverdue;

internal sealed class OutboxCheckout(ShopDb db, NodeSettings settings)
    : Saga<CheckoutState>,
        IEventHandler<CheckoutStarted>,
        IEventHandler<StockReserved>,
        IEventHandler<PaymentTaken>,
        IEventHandler<CheckoutOverdue>
{
    public const string Name = "handler-saga";

    public static void AddTo(OutboxBuilder outbox) =>
        outbox
            .Saga<OutboxCheckout>(h => h.Name = Name)
            .StartedBy<CheckoutStarted>(e => e.Id)
            .On<StockReserved>(e => e.Id)
            .On<PaymentTaken>(e => e.Id)
            .OnTimeout<CheckoutOverdue>();

    public Task HandleAsync(CheckoutStarted e, HandlerContext context, CancellationToken cancellationToken)
    {
        State.Order = e.Order;
        db.Raise(new StockReserved(e.Id));
        return SignAsync();
    }

    public Task HandleAsync(StockReserved e, HandlerContext context, CancellationToken cancellationToken)
    {
        db.Raise(new PaymentTaken(e.Id));
        return SignAsync();
    }

    public Task HandleAsync(PaymentTaken e, HandlerContext context, CancellationToken cancellationToken)
    {
        Complete();
        return SignAsync();
    }

    public Task HandleAsync(CheckoutOverdue e, HandlerContext context, CancellationToken cancellationToken) =>
        throw new PermanentException("This timeout was not due.");

    private Task SignAsync()
    {
        if (settings.Handlers == HandlerKind.SagaWithWrites)
        {
            db.Receipts.Add(new(State.Order!.OrderId, State.Steps));
        }

        Ledger.Current.Sign(State.Order!, State.Steps++);
        return Task.CompletedTask;
    }
}

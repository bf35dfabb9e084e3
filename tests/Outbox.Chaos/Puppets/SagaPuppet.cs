using Microsoft.Extensions.DependencyInjection;
using Outbox.Chaos.Children;

namespace Outbox.Chaos.Puppets;

/// <summary>A worker for the test shop with one saga, whose id is an order's note.</summary>
public sealed record SagaPuppet(StoreKind Store, string ConnectionString, TimeSpan Lease)
    : Role(Store, ConnectionString)
{
    private readonly TaskCompletionSource _goOn = new(TaskCreationOptions.RunContinuationsAsynchronously);

    /// <summary>Each step writes "holding n" after its writes, and waits for any command.</summary>
    public bool Holds { get; init; }

    public override async Task PlayAsync()
    {
        var builder = NewHost<ShopDb>(outbox =>
            outbox
                .Configure(options => options.LeaseDuration = Lease)
                .Saga<Basket>()
                .StartedBy<OrderPlaced>(order => order.Note)
        );
        builder.Services.AddSingleton(this);
        using var host = builder.Build();
        await ServeAsync(host, _ => _goOn.TrySetResult());
    }

    private sealed class BasketState
    {
        public List<int> Orders { get; } = [];

        public List<int> Processes { get; } = [];
    }

    private sealed record Abandoned(int Process);

    private sealed class Basket(ShopDb db, SagaPuppet puppet)
        : Saga<BasketState>,
            IEventHandler<OrderPlaced>,
            IEventHandler<Abandoned>
    {
        public async Task HandleAsync(OrderPlaced order, HandlerContext context, CancellationToken cancellationToken)
        {
            State.Orders.Add(order.Number);
            State.Processes.Add(Environment.ProcessId);
            Timeout(new Abandoned(Environment.ProcessId), TimeSpan.FromDays(1), name: $"{Environment.ProcessId}");
            db.Add(new Ticket { Title = $"{Environment.ProcessId}" });
            db.Raise(new OrderShipped(order.Number));
            await db.SaveChangesAsync(cancellationToken);
            if (puppet.Holds)
            {
                // It ignores cancellation, so that it tries to commit after its lease is gone.
                Console.WriteLine($"holding {order.Number}");
                await puppet._goOn.Task;
            }
        }

        public Task HandleAsync(Abandoned abandoned, HandlerContext context, CancellationToken cancellationToken) =>
            Task.CompletedTask;
    }
}

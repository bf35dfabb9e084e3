using Microsoft.Extensions.DependencyInjection;

namespace Outbox.RollingDeploy.Worker;

/// <summary>Raises events, each with its <see cref="Fact"/>, one transaction after another.</summary>
internal sealed class Producer(IServiceProvider services, string worker)
{
    private int _round;
    private int _position;

    public async Task RaiseEveryKindAsync()
    {
        _round++;
        await RaiseAsync(NewOrder());
        await RaiseAsync(new ReminderDue(_round), new RaiseOptions { Delay = TimeSpan.FromMilliseconds(300) });
        await MoveStockAsync(commit: true);
        await MoveStockAsync(commit: false);

        // The first key is new. The second is repeated within its second, by this worker and by the other.
        string[] idempotencyKeys = [$"{worker}-{_round}", $"shared-{DateTimeOffset.UtcNow.ToUnixTimeSeconds()}"];
        foreach (var key in idempotencyKeys)
        {
            await RaiseAsync(new WebhookReceived(worker), new RaiseOptions { IdempotencyKey = key });
        }
    }

    public async Task<Guid> RaiseAsync(object @event, RaiseOptions options = null)
    {
        await using var scope = services.CreateAsyncScope();
        var db = scope.ServiceProvider.GetRequiredService<Ledger>();
        var id = Raise(db, @event, options);
        await db.SaveChangesAsync();
        return id;
    }

    /// <summary>The first event is retried, so the second would overtake it if order were not kept.</summary>
    private async Task MoveStockAsync(bool commit)
    {
        await using var scope = services.CreateAsyncScope();
        var db = scope.ServiceProvider.GetRequiredService<Ledger>();
        await using var transaction = await db.Database.BeginTransactionAsync();
        var options = new RaiseOptions { Key = $"product-{_round % 8}" };
        Raise(db, new StockMoved(_round, FailsOnce: true), options);
        Raise(db, new StockMoved(-_round, FailsOnce: false), options);
        await db.SaveChangesAsync();
        await (commit ? transaction.CommitAsync() : transaction.RollbackAsync());
    }

    private Guid Raise(Ledger db, object @event, RaiseOptions options)
    {
        var id = db.Raise(@event, options);
        var (name, content) = (@event.GetType().Name, Ledger.Describe(@event));
        db.Add(new Fact($"{id}", name, content, worker, ++_position, options?.Key, options?.IdempotencyKey));
        return id;
    }

    private OrderPlaced NewOrder()
    {
        List<OrderLine> lines = [new("tea", 3.50m, DayOfWeek.Friday), new("cup", 12m, null)];
        return new OrderPlaced(_round, Guid.NewGuid(), DateTimeOffset.UtcNow, "Für \"Zoë\" <3", lines);
    }
}

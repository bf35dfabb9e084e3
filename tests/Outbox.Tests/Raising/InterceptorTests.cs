using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Raising;

public abstract class InterceptorTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : InterceptorTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : InterceptorTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Event_raised_by_a_saving_interceptor_commits_with_the_save(bool registeredFirst)
    {
        var app = registeredFirst
            ? await StartAsync(context: options => options.AddInterceptors(new RaiseForNewOrders()))
            : await StartAsync(host: host =>
                host.Services.ConfigureDbContext<ShopDb>(options => options.AddInterceptors(new RaiseForNewOrders()))
            );
        var db = app.NewContext();

        db.Add(new Order { Number = 1 });
        db.SaveChanges();
        db.Add(new Order { Number = 2 });
        await db.SaveChangesAsync();
        db.Add(new Order { Number = 2 });
        await Assert.ThrowsAsync<DbUpdateException>(() => db.SaveChangesAsync());

        Assert.Equal((2, 2), await Db.StoredAsync());
    }

    [Theory]
    [InlineData(EntityState.Modified, false)]
    [InlineData(EntityState.Deleted, false)]
    [InlineData(EntityState.Deleted, true)]
    public async Task Suppressed_concurrency_conflict_still_stores_the_event_once(
        EntityState change,
        bool withAnotherRow
    )
    {
        var db = (
            await StartProducerAsync(context: options => options.AddInterceptors(new IgnoreConflicts()))
        ).NewContext();
        db.Entry(new Order { Number = 1 }).State = change;
        db.AddRange(withAnotherRow ? [new Order { Number = 2 }] : Array.Empty<Order>());
        db.Raise(new OrderShipped(1));

        await db.SaveChangesAsync();

        Assert.Equal((withAnotherRow ? 1 : 0, 1), await Db.StoredAsync());
    }

    private sealed class RaiseForNewOrders : SaveChangesInterceptor
    {
        public override InterceptionResult<int> SavingChanges(
            DbContextEventData eventData,
            InterceptionResult<int> result
        )
        {
            foreach (
                var order in eventData
                    .Context.ChangeTracker.Entries<Order>()
                    .Where(order => order.State == EntityState.Added)
            )
            {
                eventData.Context.Raise(new OrderPlaced(order.Entity.Number));
            }

            return result;
        }

        public override async ValueTask<InterceptionResult<int>> SavingChangesAsync(
            DbContextEventData eventData,
            InterceptionResult<int> result,
            CancellationToken cancellationToken = default
        )
        {
            await Task.Yield();
            return SavingChanges(eventData, result);
        }
    }

    private sealed class IgnoreConflicts : SaveChangesInterceptor
    {
        public override ValueTask<InterceptionResult> ThrowingConcurrencyExceptionAsync(
            ConcurrencyExceptionEventData eventData,
            InterceptionResult result,
            CancellationToken cancellationToken = default
        ) => new(InterceptionResult.Suppress());
    }
}

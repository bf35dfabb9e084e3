using System.Collections.Concurrent;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Setups;

public abstract class TwoContextTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : TwoContextTests(StoreKind.PostgreSql)
    {
        [Theory]
        [InlineData(true)]
        [InlineData(false)]
        public async Task Each_event_follows_its_own_context_to_its_own_schema(bool shopFirst)
        {
            await AssertSeparateAsync(
                Db,
                outbox => outbox.UsePostgreSql(options => options.Schema = "billing"),
                shopFirst
            );

            Assert.Equal("2", await Db.LineAsync("select data ->> 'Number' from billing.events"));
        }
    }

    public sealed class OnSqlite() : TwoContextTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Each_event_follows_its_own_context_to_its_own_database(bool shopFirst)
    {
        var billing = Own(await TestDatabase.CreateAsync(Kind));

        await AssertSeparateAsync(billing, outbox => billing.Use(outbox), shopFirst);

        Assert.Equal("2", await billing.LineAsync("select data ->> 'Number' from outbox.events"));
    }

    [Fact]
    public async Task Two_contexts_that_would_run_each_others_events_are_refused() =>
        Assert.Contains(
            "both handle OrderPlaced",
            (
                await Assert.ThrowsAsync<OutboxException>(() =>
                    AssertSeparateAsync(Db, outbox => Db.Use(outbox), shopFirst: true)
                )
            ).Message
        );

    private async Task AssertSeparateAsync(
        TestDatabase billingDatabase,
        Func<OutboxBuilder, OutboxBuilder> billingStore,
        bool shopFirst
    )
    {
        var handled = new ConcurrentQueue<string>();
        Action<IServiceCollection> shop = services =>
            services
                .AddDbContext<ShopDb>(options => TestHost.OneOfMany(Db.Use(options)))
                .AddOutbox<ShopDb>(outbox =>
                    Db.Use(outbox).On<OrderPlaced>().Do("h", (e, _) => handled.Enqueue($"shop {e.Number}"))
                );
        Action<IServiceCollection> billing = services =>
            services
                .AddDbContext<BillingDb>(options => TestHost.OneOfMany(billingDatabase.Use(options)))
                .AddOutbox<BillingDb>(outbox =>
                    billingStore(outbox).On<OrderPlaced>().Do("h", (e, _) => handled.Enqueue($"billing {e.Number}"))
                );
        var host = await Own(new TestHost(shopFirst ? shop + billing : billing + shop)).StartAsync();
        var scope = host.New<IServiceProvider>();
        DbContext[] contexts = [scope.GetRequiredService<ShopDb>(), scope.GetRequiredService<BillingDb>()];

        contexts[0].Raise(new OrderPlaced(1));
        contexts[1].Raise(new OrderPlaced(2));
        await contexts[0].SaveChangesAsync();
        await contexts[1].SaveChangesAsync();
        await Wait.UntilAsync(() => handled.Count == 2);

        Assert.Equal(["billing 2", "shop 1"], handled.Order());
        Assert.Equal("1", await Db.LineAsync("select data ->> 'Number' from outbox.events"));
    }

    private sealed class BillingDb(DbContextOptions<BillingDb> options) : DbContext(options);
}

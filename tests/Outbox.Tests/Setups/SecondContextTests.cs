using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Setups;

/// <summary>
/// The context is also registered under an interface, in ways that do and do not give a scope a second one.
/// </summary>
public abstract class SecondContextTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : SecondContextTests(StoreKind.PostgreSql)
    {
        [Fact]
        public async Task Context_of_a_scope_that_the_handler_makes_may_write()
        {
            await RunAsync(
                services => services.AddTransient<IOrders, OrdersDb>(),
                async scope =>
                {
                    await using var ownScope = scope.CreateAsyncScope();
                    var own = ownScope.ServiceProvider.GetRequiredService<OrdersDb>();
                    own.Add(new Order());
                    await own.SaveChangesAsync();
                }
            );

            Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
        }

        /// <summary>On SQLite it would wait for the handler's own write lock.</summary>
        [Fact]
        public async Task Context_made_on_purpose_from_a_factory_may_write()
        {
            await RunAsync(
                services =>
                    services
                        .AddScoped<IOrders, OrdersDb>()
                        .AddDbContextFactory<OrdersDb>(Configure, ServiceLifetime.Scoped),
                async scope =>
                {
                    await using var own = scope.GetRequiredService<IDbContextFactory<OrdersDb>>().CreateDbContext();
                    own.Add(new Order());
                    await own.SaveChangesAsync();
                }
            );

            Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
            Assert.Equal(1, await Db.CountAsync("orders"));
        }
    }

    public sealed class OnSqlite() : SecondContextTests(StoreKind.Sqlite);

    private interface IOrders
    {
        DbContext Context { get; }
    }

    [Theory]
    [InlineData("scoped", "adds")]
    [InlineData("scoped", "raises")]
    [InlineData("scoped", "saves")]
    [InlineData("scoped", "deletes in bulk")]
    [InlineData("transient", "adds")]
    [InlineData("transient", "saves")]
    [InlineData("by hand", "adds")]
    public async Task Transactional_handler_that_writes_through_a_second_context_fails_with_the_fix(
        string registration,
        string write
    )
    {
        await RunAsync(
            services =>
                _ = registration switch
                {
                    "scoped" => services.AddScoped<IOrders, OrdersDb>(),
                    "transient" => services.AddTransient<IOrders, OrdersDb>(),
                    _ => services.AddScoped<IOrders>(scope => new OrdersDb(
                        scope.GetRequiredService<DbContextOptions<OrdersDb>>()
                    )),
                },
            async scope =>
            {
                var second = scope.GetRequiredService<IOrders>().Context;
                _ = write switch
                {
                    "raises" => second.Raise(new OrderShipped(1)),
                    "deletes in bulk" => await second.Set<Order>().ExecuteDeleteAsync(),
                    _ => (object)second.Add(new Order()),
                };
                await (write == "saves" ? second.SaveChangesAsync() : Task.CompletedTask);
            }
        );

        Assert.Contains(
            "services.AddScoped<IOrders>(provider => provider.GetRequiredService<OrdersDb>())",
            await Db.LineAsync("select last_error from outbox.dead_requests")
        );
        Assert.Equal((0, 1), await Db.StoredAsync());
    }

    [Fact]
    public async Task Reading_through_a_second_context_is_allowed()
    {
        await RunAsync(
            services => services.AddScoped<IOrders, OrdersDb>(),
            async scope =>
            {
                var second = scope.GetRequiredService<IOrders>().Context;
                scope.GetRequiredService<OrdersDb>().Add(new Order { Number = await second.Set<Order>().CountAsync() });
                await second.SaveChangesAsync();
            }
        );

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
        Assert.Equal(1, await Db.CountAsync("orders"));
    }

    [Fact]
    public async Task Interface_that_gives_the_same_context_writes_in_the_transaction()
    {
        await RunAsync(
            services => services.AddScoped<IOrders>(scope => scope.GetRequiredService<OrdersDb>()),
            scope =>
            {
                scope.GetRequiredService<IOrders>().Context.Add(new Order());
                return Task.CompletedTask;
            }
        );

        Assert.Equal(1, await Db.CountAsync("orders"));
    }

    private void Configure(DbContextOptionsBuilder options) => TestHost.OneOfMany(Db.Use(options));

    private async Task RunAsync(Action<IServiceCollection> register, Func<IServiceProvider, Task> handle)
    {
        var host = await Own(
                new TestHost(
                    register
                        + (
                            services =>
                                services
                                    .AddDbContext<OrdersDb>(Configure)
                                    .AddOutbox<OrdersDb>(outbox =>
                                        Db.Use(outbox)
                                            .On<OrderPlaced>()
                                            .Handle(
                                                "h",
                                                (_, context, _) => handle(context.Services),
                                                h => (h.Transactional, h.MaxErrors) = (true, 1)
                                            )
                                    )
                        )
                )
            )
            .StartAsync();
        var db = host.New<OrdersDb>();
        await db.Database.EnsureCreatedAsync();
        db.Raise(new OrderPlaced(1));
        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();
    }

    private sealed class OrdersDb(DbContextOptions<OrdersDb> options) : DbContext(options), IOrders
    {
        public DbContext Context => this;

        protected override void OnModelCreating(ModelBuilder modelBuilder) =>
            modelBuilder.Entity<Order>().ToTable("orders");
    }
}

using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Infrastructure;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Setups;

public abstract class RegistrationTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : RegistrationTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : RegistrationTests(StoreKind.Sqlite);

    [Theory]
    [InlineData("scoped", true)]
    [InlineData("pool", true)]
    [InlineData("pool", false)]
    [InlineData("factory", false)]
    [InlineData("pooled factory", true)]
    public async Task Transactional_handler_works_however_and_whenever_the_context_is_registered(
        string how,
        bool outboxFirst
    )
    {
        var host = await StartAsync(how, outboxFirst, transactional: true);

        await PlaceAsync(
            how.Contains("factory", StringComparison.Ordinal)
                ? Own(host.New<IDbContextFactory<ShopDb>>().CreateDbContext())
                : host.New<ShopDb>()
        );

        Assert.Equal(1, await Db.CountAsync("tickets"));
    }

    [Fact]
    public async Task Transient_context_serves_plain_handlers() =>
        await PlaceAsync((await StartAsync("transient", outboxFirst: false, transactional: false)).New<ShopDb>());

    [Fact]
    public async Task Transient_context_is_refused_for_a_transactional_handler()
    {
        var error = await Assert.ThrowsAsync<OutboxException>(() =>
            StartAsync("transient", outboxFirst: false, transactional: true)
        );

        Assert.Contains("'h' is transactional", error.Message);
    }

    [Fact]
    public async Task Pooled_context_forgets_unsaved_events_when_it_is_returned()
    {
        var host = await Own(
                new TestHost(services =>
                    services
                        .AddPooledDbContextFactory<ShopDb>(Configure, poolSize: 1)
                        .AddOutbox<ShopDb>(outbox =>
                            Db.Use(outbox).Configure(options => options.Scheduler = SchedulerKind.None)
                        )
                )
            )
            .StartAsync();
        var factory = host.New<IDbContextFactory<ShopDb>>();
        var first = factory.CreateDbContext();
        first.Raise(new OrderPlaced(1));
        await first.DisposeAsync();

        await using var second = factory.CreateDbContext();
        second.Raise(new OrderShipped(1));
        await second.SaveChangesAsync();

        Assert.Same(first, second);
        Assert.Equal("OrderShipped", await Db.LineAsync("select name from outbox.events"));
    }

    [Fact]
    public async Task Context_may_choose_its_provider_in_OnConfiguring()
    {
        var host = await Own(
                new TestHost(services =>
                    services
                        .AddSingleton(Db)
                        .AddDbContext<SelfConfiguredDb>()
                        .AddOutbox<SelfConfiguredDb>(outbox => Db.Use(outbox).On<OrderPlaced>().Do("h"))
                )
            )
            .StartAsync();

        await PlaceAsync(host.New<SelfConfiguredDb>());
    }

    [Fact]
    public async Task Context_that_ignores_its_options_is_refused_with_the_fix()
    {
        var host = Own(
            new TestHost(services =>
                services.AddSingleton(Db).AddScoped<DeafDb>().AddOutbox<DeafDb>(outbox => Db.Use(outbox))
            )
        );

        Assert.Contains(
            "passes DbContextOptions<DeafDb>",
            (await Assert.ThrowsAsync<OutboxException>(host.StartAsync)).Message
        );
    }

    [Fact]
    public async Task Test_host_may_swap_the_database_by_removing_the_contexts_configuration()
    {
        var host = await Own(
                new TestHost(services =>
                {
                    services.AddDbContext<ShopDb>(_ => throw new InvalidOperationException("This is production."));
                    services.AddOutbox<ShopDb>(outbox => Db.Use(outbox).On<OrderPlaced>().Do("h"));

                    services.Remove(
                        services.Single(service =>
                            service.ServiceType == typeof(IDbContextOptionsConfiguration<ShopDb>)
                        )
                    );
                    services.AddDbContext<ShopDb>(Configure);
                })
            )
            .StartAsync();

        await PlaceAsync(host.New<ShopDb>());
    }

    [Fact]
    public async Task Options_built_by_hand_are_named_as_the_cause()
    {
        var options = new DbContextOptionsBuilder<ShopDb>();
        Configure(options);
        var host = Own(
            new TestHost(services =>
                services
                    .AddSingleton(options.Options)
                    .AddDbContext<ShopDb>()
                    .AddOutbox<ShopDb>(outbox => Db.Use(outbox))
            )
        );

        var error = await Assert.ThrowsAsync<OutboxException>(host.StartAsync);

        Assert.Contains("AddOutbox<ShopDb> was called", error.Message);
        Assert.Contains("not by hand", error.Message);
    }

    private void Configure(DbContextOptionsBuilder options) => TestHost.OneOfMany(Db.Use(options));

    private async Task<TestHost> StartAsync(string how, bool outboxFirst, bool transactional)
    {
        await Build().NewContext().Database.EnsureCreatedAsync();
        Action<IServiceCollection> context = services =>
            _ = how switch
            {
                "scoped" => services.AddDbContext<ShopDb>(Configure),
                "transient" => services.AddDbContext<ShopDb>(Configure, ServiceLifetime.Transient),
                "pool" => services.AddDbContextPool<ShopDb>(Configure),
                "factory" => services.AddDbContextFactory<ShopDb>(Configure),
                _ => services.AddPooledDbContextFactory<ShopDb>(Configure),
            };
        Action<IServiceCollection> outbox = services =>
            services.AddOutbox<ShopDb>(own =>
                Db.Use(own)
                    .On<OrderPlaced>()
                    .Do("h", transactional ? (_, run) => run.Shop().Add(new Ticket()) : null, h =>
                        h.Transactional = transactional
                    )
            );
        return await Own(new TestHost(outboxFirst ? outbox + context : context + outbox)).StartAsync();
    }

    private async Task PlaceAsync(DbContext db)
    {
        db.Raise(new OrderPlaced(1));
        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();
        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
    }

    private sealed class SelfConfiguredDb(DbContextOptions<SelfConfiguredDb> options, TestDatabase database)
        : DbContext(options)
    {
        protected override void OnConfiguring(DbContextOptionsBuilder optionsBuilder) =>
            TestHost.OneOfMany(database.Use(optionsBuilder));
    }

    private sealed class DeafDb(TestDatabase database) : DbContext
    {
        protected override void OnConfiguring(DbContextOptionsBuilder optionsBuilder) =>
            TestHost.OneOfMany(database.Use(optionsBuilder));
    }
}

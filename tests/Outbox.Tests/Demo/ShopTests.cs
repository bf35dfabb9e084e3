using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;
using Outbox.Demo;

namespace Outbox.Tests.Demo;

/// <summary>The demo shop's own tests, written as an application would write them with Outbox.Testing.</summary>
public sealed class ShopTests : IAsyncLifetime, IDisposable
{
    private readonly ShopDatabase _database = new(postgres: null);
    private ServiceProvider _services;
    private OutboxTester _outbox;

    private Outbox.Demo.ShopDb Db => _services.GetRequiredService<Outbox.Demo.ShopDb>();

    public async Task InitializeAsync()
    {
        var services = new ServiceCollection().AddOutboxTesting();
        _database.AddShop(services, SchedulerKind.Concurrent);
        _services = services
            .ConfigureDbContext<Outbox.Demo.ShopDb>(options => TestHost.OneOfMany(options))
            .BuildServiceProvider();
        _outbox = await OutboxTester.StartAsync<Outbox.Demo.ShopDb>(_services);
        await Db.Database.EnsureCreatedAsync();
    }

    [Fact]
    public async Task Paid_order_keeps_its_stock_and_gets_a_pick_list()
    {
        await PlaceAsync(1);

        var report = await _outbox.AdvanceAsync(TimeSpan.FromMinutes(1));

        report.AssertSucceeded();
        var reserved = await _outbox.AssertRaisedAsync<StockReserved>(e => e.Number == 1);
        Assert.Equal(reserved.OrderId, (await Db.DemoReservations.SingleAsync()).OrderId);
        Assert.Contains(report.Runs, run => run.HandlerName == "PrintPickList");
    }

    [Fact]
    public async Task Unpaid_order_gives_its_stock_back_when_its_time_is_up()
    {
        await PlaceAsync(7);
        await _outbox.RunUntilIdleAsync();
        var reservation = await Db.DemoReservations.SingleAsync();

        (await _outbox.AdvanceAsync(Checkout.TimeToPay)).AssertSucceeded();

        Assert.False((await _outbox.GetSagaStateAsync<Checkout, CheckoutState>(reservation.OrderId)).IsPaid);
        Assert.Empty(await Db.DemoReservations.ToListAsync());
        await _outbox.AssertRaisedAsync<StockReleased>(e => e.Number == 7);
    }

    [Fact]
    public async Task Flaky_receipt_recovers_and_the_courier_for_an_unserved_country_goes_dead()
    {
        await PlaceAsync(20);

        var runs = (await _outbox.AdvanceAsync(TimeSpan.FromMinutes(1))).Runs.ToLookup(
            run => run.HandlerName,
            run => run.State
        );

        Assert.Equal([RequestState.Pending, RequestState.Pending, RequestState.Succeeded], runs["SendReceipt"]);
        Assert.Equal([RequestState.Pending, RequestState.Pending, RequestState.Dead], runs["BookCourier"]);
    }

    [Fact]
    public async Task Receipt_fails_on_its_second_attempt_and_not_on_its_third()
    {
        var placed = new Outbox.Demo.OrderPlaced(Guid.NewGuid(), 4, "mug", 10, "NL");
        Task SendAsync(int attempt) =>
            new SendReceipt().HandleAsync(
                placed,
                OutboxTester.CreateContext(placed, attempt: attempt),
                CancellationToken.None
            );

        await Assert.ThrowsAsync<IOException>(() => SendAsync(2));
        Assert.Null(await Record.ExceptionAsync(() => SendAsync(3)));
    }

    public async Task DisposeAsync()
    {
        await _outbox.DisposeAsync();
        await _services.DisposeAsync();
    }

    public void Dispose() => _database.Dispose();

    private async Task PlaceAsync(int number)
    {
        Db.Place(number, "test");
        await Db.SaveChangesAsync();
    }
}

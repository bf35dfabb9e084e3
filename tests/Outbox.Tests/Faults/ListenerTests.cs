using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Faults;

public sealed class ListenerTests() : StoreTest(StoreKind.PostgreSql)
{
    private const string Poll = "from outbox._peek(";

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Polling_delivers_and_listening_resumes_after_the_listener_is_cut_off(bool silently)
    {
        // With an hour between polls, the only poll is the one that follows connecting.
        var proxy = Own(new PostgresProxy(Db));
        await StartAsync(
            outbox =>
                outbox
                    .Configure(options =>
                        (options.PollInterval, options.LeaseDuration) = (TimeSpan.FromHours(1), TimeSpan.FromSeconds(5))
                    )
                    .On<OrderPlaced>()
                    .Do("h"),
            context: options => options.UseNpgsql($"{proxy.ConnectionString};Application Name=worker")
        );
        var producer = await StartProducerAsync();
        await Wait.UntilAsync(() => proxy.ConnectionsThatSent(Poll).Count > 0);
        await Db.WaitForCountAsync(1, "outbox.epoch");
        var listeners = proxy.ConnectionsThatSent(Poll);

        await Db.ExecuteAsync("select outbox.raise('OrderPlaced', '{}')");
        if (silently)
        {
            listeners.ForEach(proxy.Silence);
        }
        else
        {
            await Db.ExecuteAsync(
                "select pg_terminate_backend(pid) from pg_stat_activity where datname = current_database() and "
                    + "application_name = 'worker'"
            );
        }

        await Wait.UntilAsync(() => proxy.ConnectionsThatSent(Poll).Except(listeners).Any());
        await Db.WaitUntilIdleAsync();
        await producer.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0", "h|succeeded|0"], await Db.RequestsAsync());
        Assert.NotEmpty(proxy.ConnectionsThatSent("listen ").Except(listeners));
    }

    [Fact]
    public async Task Work_goes_on_after_every_connection_is_silently_dropped()
    {
        var proxy = Own(new PostgresProxy(Db));
        var producer = await StartProducerAsync();
        await StartAsync(
            outbox => outbox.On<OrderPlaced>().Do("h"),
            context: options => options.UseNpgsql($"{proxy.ConnectionString};Command Timeout=2;Cancellation Timeout=-1")
        );
        await producer.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        proxy.ConnectionsThatSent("").ForEach(proxy.Silence);
        await producer.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0", "h|succeeded|0"], await Db.RequestsAsync());
    }
}

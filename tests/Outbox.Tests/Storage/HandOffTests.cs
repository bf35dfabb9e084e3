using Microsoft.EntityFrameworkCore;
using Npgsql;

namespace Outbox.Tests.Storage;

/// <summary>
/// Fan-out leases new requests straight to an idle worker. <c>StoreConformance</c> covers room, keys, delays and lapsed
/// workers.
/// </summary>
public sealed class HandOffTests() : StoreTest(StoreKind.PostgreSql)
{
    [Fact]
    public async Task Handed_request_carries_the_same_event_as_a_claimed_one()
    {
        var (app, driver) = await DriveAsync();
        await app.RaiseAsync(
            new OrderPlaced(7),
            new RaiseOptions
            {
                Key = "k",
                CorrelationId = "c",
                Headers = new Dictionary<string, string> { ["h"] = "é" },
            }
        );

        var handed = Assert.Single(await driver.HandOffAsync(1, "a", room: 2));
        var claimed = Assert.Single(await driver.ClaimAsync(1, 10));

        Assert.Equal(("a", "b"), (driver.HandlerOf(handed), driver.HandlerOf(claimed)));
        Assert.Equal(claimed.Event.Data, handed.Event.Data);
        Assert.Equal(claimed.Event with { Data = null }, handed.Event with { Data = null });
    }

    [Theory]
    [InlineData("update outbox.handler set paused = true", "pending")]
    [InlineData("select outbox.cancel_event(id) from outbox.events", "canceled")]
    [InlineData("select outbox.raise('OrderPlaced', json_build_object('Note', repeat('x', 70000)))", "pending")]
    [InlineData(
        "select outbox.raise('OrderPlaced', '{}', headers => json_build_object('h', repeat('x', "
            + "40000))) from generate_series(1, 2)",
        "pending"
    )]
    public async Task Nothing_is_handed_to_a_paused_handler_nor_from_a_canceled_event_or_a_large_round(
        string change,
        string state
    )
    {
        var (app, driver) = await DriveAsync();
        await app.PlaceAsync(1);
        await Db.ExecuteAsync(change);

        Assert.Empty(await driver.HandOffAsync(1, "a", room: 10));

        Assert.Equal(state, await Db.LineAsync("select distinct state from outbox.requests"));
    }

    [Fact]
    public async Task New_request_is_not_handed_ahead_of_one_that_falls_due_in_the_same_round()
    {
        var (app, driver) = await DriveAsync();
        await app.RaiseAsync(new OrderPlaced(1), new RaiseOptions { Priority = 1, Delay = TimeSpan.FromMinutes(1) });
        await driver.FanOutAsync();
        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(1));
        await app.PlaceAsync(1);

        Assert.Empty(await driver.HandOffAsync(1, "a", room: 10));

        Assert.Equal(1, Assert.Single(await driver.ClaimAsync(1, 1)).Priority);
    }

    [Theory]
    [InlineData("select outbox._fan_out(2, 10, 0, 0, null)")]
    [InlineData("lock table outbox.event_log")]
    public async Task Offer_does_not_wait_for_another_workers_round_or_for_maintenance(string blocker)
    {
        var (app, driver) = await DriveAsync();
        await using var other = new NpgsqlConnection($"{Db.ConnectionString};Pooling=false");
        await other.OpenAsync();
        await using var round = new NpgsqlCommand($"begin; {blocker}", other);
        await round.ExecuteNonQueryAsync();
        await app.PlaceAsync(1);

        Assert.Null(await driver.HandOffAsync(1, "a", room: 10));
    }

    [Fact]
    public async Task Requests_whose_hand_off_was_committed_but_not_heard_of_run_once()
    {
        var (proxy, runs, placed) = (Own(new PostgresProxy(Db)), 0, 0);
        var app = await StartAsync(
            outbox => outbox.On<OrderPlaced>().Do("h", (_, _) => Interlocked.Increment(ref runs)),
            context: options => options.UseNpgsql(proxy.ConnectionString)
        );

        // Only a reply with a hand-off names the event, and a worker that has just started may still be claiming.
        var lost = proxy.LoseReply("._fan_out(", "OrderPlaced");
        await Wait.UntilAsync(async () =>
        {
            await app.PlaceAsync(1);
            await Db.WaitForCountAsync(++placed, "outbox.requests where state = 'succeeded' and errors = 0");
            return lost.IsSet;
        });

        Assert.Equal(placed, runs);
    }

    private async Task<(TestApp App, StoreDriver Driver)> DriveAsync()
    {
        var app = await StartProducerAsync(outbox => outbox.On<OrderPlaced>().Do("a").Do("b"));
        var driver = await StoreDriver.ForAsync(app);
        driver.Beat(1);
        return (app, driver);
    }
}

using Microsoft.EntityFrameworkCore;
using Npgsql;

namespace Outbox.Tests.Processes;

/// <summary>Workers that stall at moments too brief for a signal to hit, so the stall is staged.</summary>
public sealed class StallTests() : StoreTest(StoreKind.PostgreSql)
{
    [Fact]
    public async Task Slow_claim_is_run_and_not_given_back()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        await Db.ExecuteAsync(
            """
            create table claimed (id bigint);
            create function slow() returns trigger language plpgsql as 'begin insert into claimed values (new.id); perform pg_sleep(0.6); return new; end';
            create trigger slow after update on outbox.request_queue for each row when (new.state = 'running') execute function slow();
            create function suspect() returns trigger language plpgsql as $$begin new.state := 'suspect'; new.crashes := 2; return new; end$$;
            create trigger suspect before insert on outbox.request_queue for each row execute function suspect();
            """
        );

        await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(3, await Db.CountAsync("claimed"));
    }

    [Fact]
    public async Task Worker_cut_off_while_recording_does_not_keep_its_request_locked()
    {
        var direct = new NpgsqlConnectionStringBuilder(Db.ConnectionString);
        var network = Own(new CuttingProxy(direct.Host, direct.Port, trigger: "._fail($1", withheld: "commit"));
        var proxied = new NpgsqlConnectionStringBuilder(Db.ConnectionString)
        {
            Host = "127.0.0.1",
            Port = network.Port,
            SslMode = SslMode.Disable,
        };
        var cutOff = await StartAsync(
            outbox =>
                outbox
                    .Configure(options => options.LeaseDuration = TimeSpan.FromSeconds(2))
                    .On<OrderPlaced>()
                    .Do("h", (_, _) => throw new InvalidOperationException()),
            context: options => options.UseNpgsql(proxied.ConnectionString)
        );
        await cutOff.PlaceAsync(1);
        await network.Cut.WaitAsync();

        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded' and errors = 0");
    }

    [Fact]
    public async Task Claim_left_open_by_a_worker_that_lapsed_long_ago_is_ended()
    {
        await (await StartProducerAsync(outbox => outbox.On<OrderPlaced>().Do("h"))).PlaceAsync(1);
        await Db.ExecuteAsync(
            "select outbox._fan_out(7, 10, 0, 0, null); select outbox._beat(7, 'frozen', '{1}', '1 minute')"
        );
        await using var frozen = new NpgsqlConnection($"{Db.ConnectionString};Pooling=false");
        await frozen.OpenAsync();
        await using var claim = new NpgsqlCommand(
            "begin; update outbox.request_queue set state = 'running', worker_id = 7; select outbox._tag(7, 0)",
            frozen
        );
        Assert.Equal(1, await claim.ExecuteNonQueryAsync());
        await Db.AdvanceClockAsync(TimeSpan.FromMinutes(5));

        await Db.ExecuteAsync("select outbox._take_over(2)");
        await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
    }

    [Fact]
    public async Task Shutdown_does_not_hand_over_an_ordered_request_whose_overrunning_handler_is_still_at_work()
    {
        var release = new Signal();
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "h",
                    (_, _, _) => release.WaitAsync(CancellationToken.None),
                    h => (h.Ordered, h.Timeout) = (true, TimeSpan.FromMilliseconds(1))
                )
        );
        await app.PlaceAsync(1, _ => new RaiseOptions { Key = "k" });
        await Wait.UntilAsync(() =>
            app.Logs.Any(line => line.Contains("ignored its timeout")) && app.Scheduler.Status.Running == 0
        );

        await app.StopAsync();

        Assert.Equal("running", await Db.LineAsync("select state from outbox.requests"));
        release.Set();
    }
}

using Microsoft.Extensions.Diagnostics.HealthChecks;
using NATS.Client.JetStream.Models;

namespace Outbox.Brokers.Tests;

public sealed class NatsRelayTests(NatsBroker broker) : BrokerTest<NatsBroker>(broker)
{
    private readonly string _stream = Tests.Broker.NewName();

    [Fact]
    public async Task Stream_is_created_and_then_updated_without_undoing_an_operators_changes()
    {
        await StartServiceAsync(Db, outbox => outbox.On<OrderPlaced>().RelayToNats(_stream));
        var created = (await InfoAsync()).Config;
        await Broker.JetStream.UpdateStreamAsync(created with { MaxMsgs = 1000 });

        await StartServiceAsync(Db, outbox =>
            outbox
                .On<OrderPlaced>()
                .RelayToNats(_stream, relay => relay.ConfigureStream = stream => stream.MaxAge = TimeSpan.FromDays(7))
        );

        var updated = (await InfoAsync()).Config;
        Assert.Equal([$"{_stream}.>"], updated.Subjects);
        Assert.Equal(
            (StreamConfigStorage.File, 1000, TimeSpan.FromDays(7)),
            (updated.Storage, updated.MaxMsgs, updated.MaxAge)
        );
    }

    [Fact]
    public async Task Without_a_prefix_the_stream_gets_each_relays_subjects()
    {
        var shop = await StartServiceAsync(Db, outbox =>
        {
            outbox.On<OrderShipped>().RelayToNats(_stream, relay => relay.SubjectPrefix = "");
            outbox
                .OnPattern("größe.small", "größe.*")
                .RelayToNats(_stream, relay => (relay.SubjectPrefix, relay.Handler.Name) = ("", "sizes"));
        });

        await shop.RaiseAsync(new OrderShipped(1));
        await Db.ExecuteAsync("select outbox.raise('größe.groß', '{}')");
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'succeeded'");

        Assert.Equal(["OrderShipped", "größe.*"], (await InfoAsync()).Config.Subjects);
    }

    [Fact]
    public async Task With_provisioning_off_the_start_lists_all_that_is_missing()
    {
        var existing = await Broker.NewChannelAsync();

        var message = await StartErrorAsync(outbox =>
        {
            outbox.On<OrderPlaced>().RelayToNats(_stream, relay => relay.Provision = false);
            outbox
                .On<OrderShipped>()
                .RelayToNats(existing, relay => (relay.Provision, relay.SubjectPrefix) = (false, "elsewhere."));
            outbox.ReceiveFromNats(existing, "billing", inbox => inbox.Provision = false);
        });

        Assert.Contains(
            $"The stream '{_stream}' is missing. Create it with the subjects {_stream}.OrderPlaced",
            message
        );
        Assert.Contains("is missing the subjects elsewhere.OrderShipped", message);
        Assert.Contains($"The consumer 'billing' of the stream '{existing}' is missing", message);
        Assert.DoesNotContain(_stream, await Broker.JetStream.ListStreamNamesAsync().ToListAsync());
    }

    [Fact]
    public async Task Setting_that_the_server_cannot_change_stops_the_start()
    {
        var existing = await Broker.NewChannelAsync();

        var message = await StartErrorAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .RelayToNats(existing, relay =>
                    relay.ConfigureStream = stream => stream.Storage = StreamConfigStorage.Memory
                )
        );

        Assert.Contains("storage type", message);
    }

    [Fact]
    public async Task Names_that_are_not_valid_subjects_stop_the_start()
    {
        var message = await StartErrorAsync(outbox =>
        {
            outbox.On<Spaced>().RelayToNats("a.stream", relay => relay.SubjectPrefix = "dotless");
            outbox.On<Starred>().Do("local");
            outbox.OnPattern("order.>").RelayToNats(_stream);
        });

        Assert.All(
            [
                "'order placed' is not a valid NATS subject",
                "'order.*.paid' is not a valid NATS subject",
                "'a.stream' is invalid",
                "'dotless'",
            ],
            part => Assert.Contains(part, message)
        );
    }

    [Fact]
    public async Task Name_that_only_a_pattern_knows_goes_dead_alone()
    {
        await StartShopAsync(_stream);

        await Db.ExecuteAsync("select outbox.raise('bad name', '{}'); select outbox.raise('good.name', '{}')");
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["bad name|dead", "good.name|succeeded"],
            await Db.LinesAsync("select event_name, state from outbox.requests order by 1")
        );
    }

    [Fact]
    public async Task Subject_that_permissions_deny_fails_alone()
    {
        await StartShopAsync(_stream, relay =>
            (relay.Handler.MaxErrors, relay.Handler.CircuitBreaker) = (
                1,
                new() { Failures = 1, OpenFor = TimeSpan.FromDays(1) }
            )
        );

        await Db.ExecuteAsync(
            """select outbox.raise(name, '{}') from unnest(array['denied.a', 'allowed', 'denied.a', 'denied."größe"']) name"""
        );
        await Db.WaitForCountAsync(
            3,
            "outbox.dead_requests where event_name like 'denied.%' and last_error like '%may not publish%'"
        );
        await Db.ExecuteAsync("select outbox.raise('later', '{}')");
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'succeeded'");

        Assert.Equal(2, (await InfoAsync()).State.Messages);
    }

    [Theory]
    [InlineData("not json")]
    [InlineData("""{"stream":"another","seq":1}""")]
    [InlineData("""{"stream":"STREAM","seq":0,"duplicate":true}""")]
    public async Task Reply_that_names_no_place_in_the_stream_confirms_nothing(string reply)
    {
        var shop = await StartShopAsync(_stream);
        await Broker.JetStream.DeleteStreamAsync(_stream);
        var connection = Broker.JetStream.Connection;
        await using (var bystander = await connection.SubscribeCoreAsync<string>($"{_stream}.>"))
        {
            await connection.PingAsync();
            await shop.PlaceAsync(1);
            await (await bystander.Msgs.ReadAsync().AsTask().WaitAsync(Wait.Limit)).ReplyAsync(
                reply.Replace("STREAM", _stream, StringComparison.Ordinal)
            );
        }

        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        Assert.Equal((1, 0), ((int)(await InfoAsync()).State.Messages, await Db.CountAsync("outbox.attempts")));
    }

    [Fact]
    public async Task Event_sent_twice_is_in_the_stream_once()
    {
        var sends = 0;
        var shop = await StartShopAsync(_stream, relay => relay.Handler.Use(
                async (_, next, _) =>
                {
                    await next();
                    _ = ++sends == 1 ? throw new RetryAfterException(TimeSpan.Zero) : 0;
                }
            ));

        var id = await shop.RaiseAsync(new OrderPlaced(1));
        await Db.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");

        Assert.Equal((2, 1), (sends, (await InfoAsync()).State.Messages));
        Assert.Equal($"{id}", (await Broker.ReadFirstAsync(_stream)).Headers["Nats-Msg-Id"]);
    }

    [Fact]
    public async Task Message_over_a_limit_of_the_stream_or_only_with_its_headers_goes_dead()
    {
        var shop = await StartServiceAsync(Db, outbox =>
            outbox
                .On<OrderPlaced>()
                .RelayToNats(_stream, relay => relay.ConfigureStream = stream => stream.MaxMsgSize = 500_000)
        );
        var wide = new RaiseOptions { Headers = new Dictionary<string, string> { ["wide"] = new('é', 20_000) } };

        await shop.RaiseAllAsync(
            [
                new OrderPlaced(1, new string('x', 600_000)),
                new OrderPlaced(2, new string('x', (1024 * 1024) - 50)),
                new OrderPlaced(3),
                new OrderPlaced(4),
            ],
            placed => placed.Number == 3 ? wide : null
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["1|1", "2|1", "3|1"],
            await Db.LinesAsync("select data->>'Number', errors from outbox.dead_requests order by 1")
        );
        Assert.Equal(1, (await InfoAsync()).State.Messages);
    }

    [Theory]
    [InlineData(StreamConfigDiscard.New)]
    [InlineData(StreamConfigDiscard.Old)]
    public async Task Message_that_exceeds_the_whole_stream_only_with_its_headers_goes_dead_alone(
        StreamConfigDiscard discard
    )
    {
        var shop = await StartServiceAsync(Db, outbox =>
            outbox
                .On<OrderPlaced>()
                .RelayToNats(_stream, relay =>
                    relay.ConfigureStream = stream => (stream.MaxBytes, stream.Discard) = (10_000, discard)
                )
        );

        await shop.RaiseAllAsync([new OrderPlaced(1), new OrderPlaced(2, new string('x', 9900)), new OrderPlaced(3)]);
        await Db.WaitUntilIdleAsync();

        Assert.Equal("2", await Db.LineAsync("select data->>'Number' from outbox.dead_requests"));
        Assert.Equal(2, (await InfoAsync()).State.Messages);

        // The size that the relay names is the server's own.
        var before = await InfoAsync();
        var reason = await Db.LineAsync("select reason from outbox.dead_requests");
        await Broker.JetStream.UpdateStreamAsync(before.Config with { MaxBytes = 20_000 });
        await Db.ExecuteAsync("select outbox.replay(id) from outbox.dead_requests");
        await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded'");
        Assert.Contains($"takes {(await InfoAsync()).State.Bytes - before.State.Bytes} bytes", reason);
    }

    [Fact]
    public async Task Full_stream_pauses_the_relay_until_there_is_room()
    {
        var shop = await StartServiceAsync(Db, outbox =>
            outbox
                .On<OrderPlaced>()
                .RelayToNats(_stream, relay =>
                    relay.ConfigureStream = stream => (stream.MaxMsgs, stream.Discard) = (2, StreamConfigDiscard.New)
                )
        );

        await shop.PlaceAsync(3);
        await WaitForHealthAsync(shop, HealthStatus.Degraded);
        await Broker.JetStream.PurgeStreamAsync(_stream, new StreamPurgeRequest());
        await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded'");

        Assert.Equal((3, 0), ((int)(await InfoAsync()).State.LastSeq, await Db.CountAsync("outbox.attempts")));
    }

    [Fact]
    public async Task Deleted_stream_and_consumer_are_created_again()
    {
        var shop = await StartShopAsync(_stream);
        await StartBillingAsync(_stream);
        await shop.RaiseAsync(new OrderPlaced(1));
        await WaitForHandledAsync(1);

        await Broker.JetStream.DeleteStreamAsync(_stream);
        await shop.RaiseAsync(new OrderPlaced(2));
        await WaitForHandledAsync(2);

        Assert.Equal([1, 2], Numbers);
    }

    [Fact]
    public async Task Relay_that_started_without_its_broker_creates_the_stream_before_any_event()
    {
        await Broker.KillAsync();
        TestApp shop;
        try
        {
            shop = await StartShopAsync(_stream);
            Assert.Equal(HealthStatus.Degraded, await HealthAsync(shop));
        }
        finally
        {
            await Broker.StartAsync();
        }

        await WaitForHealthAsync(shop, HealthStatus.Healthy);
        Assert.Equal(0, (await InfoAsync()).State.Messages);
    }

    [Fact]
    public async Task Process_that_only_raises_leaves_the_broker_alone()
    {
        await StartServiceAsync(Db, outbox =>
            outbox
                .Configure(options => options.Scheduler = SchedulerKind.None)
                .ReceiveFromNats(_stream, "billing", inbox => inbox.ConfigureStream = _ => { })
                .On<OrderPlaced>()
                .RelayToNats(_stream)
        );

        Assert.DoesNotContain(_stream, await Broker.JetStream.ListStreamNamesAsync().ToListAsync());
    }

    [Fact]
    public async Task Missing_client_stops_the_start()
    {
        var error = await Assert.ThrowsAsync<OutboxException>(() =>
            StartAsync(outbox => outbox.On<OrderPlaced>().RelayToNats(_stream))
        );

        Assert.Contains("No NATS client is registered", error.Message);
    }

    private async Task<StreamInfo> InfoAsync() => (await Broker.JetStream.GetStreamAsync(_stream)).Info;

    [EventName("order placed")]
    private sealed record Spaced;

    [EventName("order.*.paid")]
    private sealed record Starred;
}

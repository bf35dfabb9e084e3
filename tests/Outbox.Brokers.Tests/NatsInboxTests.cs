using Microsoft.Extensions.Diagnostics.HealthChecks;
using NATS.Client.JetStream;
using NATS.Client.JetStream.Models;

namespace Outbox.Brokers.Tests;

public sealed class NatsInboxTests(NatsBroker broker) : BrokerTest<NatsBroker>(broker)
{
    private string _stream;

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        _stream = await Broker.NewChannelAsync();
    }

    [Fact]
    public async Task Process_with_changed_settings_updates_the_consumer_and_keeps_its_place()
    {
        var old = await ReceiveAsync(inbox => inbox.StartFrom = StartFrom.Time(DateTimeOffset.UtcNow.AddHours(-1)));
        await PublishAsync(_stream, 1, 2);
        await WaitForHandledAsync(2);

        await ReceiveAsync(inbox =>
            (inbox.AckWait, inbox.MaxPending, inbox.StartFrom, inbox.FilterSubject) = (
                TimeSpan.FromSeconds(7),
                500,
                StartFrom.Now,
                $"{_stream}.foreign"
            )
        );
        await PublishAsync(_stream, 3, 4);
        await WaitForHandledAsync(4);
        await old.StopAsync();
        await PublishAsync(_stream, 5, 6);
        await WaitForHandledAsync(6);

        var config = (await ConsumerAsync()).Info.Config;
        Assert.Equal(
            (TimeSpan.FromSeconds(7), 500, $"{_stream}.foreign"),
            (config.AckWait, config.MaxAckPending, config.FilterSubject)
        );
        Assert.Equal([1, 2, 3, 4, 5, 6], Numbers);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Start_position_holds_even_when_the_first_holder_dies(bool byTime)
    {
        await PublishAsync(_stream, 1, 5);
        var last = (
            await (await Broker.JetStream.GetStreamAsync(_stream)).GetAsync(new StreamMsgGetRequest { Seq = 5 })
        )
            .Message
            .Time;
        var start = byTime ? StartFrom.Time(last.AddTicks(1)) : StartFrom.Now;
        await (await ReceiveAsync(inbox => inbox.StartFrom = start)).StopAsync();
        await PublishAsync(_stream, 6, 9);

        await TakeAndDieAsync(2);
        await ReceiveAsync(inbox => inbox.StartFrom = start);
        await WaitForHandledAsync(4);

        Assert.Equal([6, 7, 8, 9], Numbers);
    }

    [Fact]
    public async Task Start_position_of_an_operators_consumer_holds_too()
    {
        await PublishAsync(_stream, 1, 5);
        await Broker.JetStream.CreateOrUpdateConsumerAsync(
            _stream,
            new ConsumerConfig("billing") { DeliverPolicy = ConsumerConfigDeliverPolicy.New, MaxBatch = 2 }
        );
        await PublishAsync(_stream, 6, 9);

        await TakeAndDieAsync(2);
        await ReceiveAsync(inbox => inbox.Provision = false);
        await WaitForHandledAsync(4);

        Assert.Equal([6, 7, 8, 9], Numbers);
    }

    [Fact]
    public async Task Messages_of_a_dead_process_are_stored_first_and_once_and_only_if_they_match()
    {
        await Broker.JetStream.CreateOrUpdateConsumerAsync(
            _stream,
            new ConsumerConfig("billing") { FilterSubject = $"{_stream}.foreign", AckWait = TimeSpan.FromHours(1) }
        );
        await PublishAsync(_stream, 1, 2);
        await Broker.JetStream.PublishAsync($"{_stream}.other", "{}");
        await Broker.PublishAsync(_stream, Plain("""{"number":100}"""));
        await PublishAsync(_stream, 3, 4);
        var held = await TakeAndDieAsync(3);

        await ReceiveAsync(inbox => (inbox.Provision, inbox.PlainEventName) = (false, nameof(OrderPlaced)));
        await WaitForHandledAsync(5);
        foreach (var message in held)
        {
            await message.NakAsync();
        }

        await UntilAsync(async () => (await ConsumerAsync()).Info.NumAckPending == 0, "the repeats to be acknowledged");
        await Billing.WaitUntilIdleAsync();

        Assert.Equal([1, 2, 3, 4], Numbers.Where(number => number != 100));
        Assert.Equal(5, await Billing.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Repeat_that_comes_alone_does_not_let_new_messages_overtake_the_rest()
    {
        await Broker.JetStream.CreateOrUpdateConsumerAsync(
            _stream,
            new ConsumerConfig("billing") { AckWait = TimeSpan.FromHours(1) }
        );
        await PublishAsync(_stream, 1, 5);
        await (await TakeAndDieAsync(5))[1].NakAsync();

        await ReceiveAsync(inbox => inbox.Provision = false);
        await WaitForHandledAsync(2);
        await PublishAsync(_stream, 6, 7);
        await WaitForHandledAsync(7);

        Assert.Equal([1, 2, 3, 4, 5, 6, 7], Numbers);
    }

    [Theory]
    [InlineData("no colon")]
    [InlineData("name: é\0")]
    [InlineData(": nameless")]
    [InlineData("ce-specversion: %ZZ")]
    public async Task Message_with_broken_headers_is_kept_and_blocks_nothing(string headers)
    {
        await Broker.PublishVerbatimAsync(_stream, headers, """{"kept":1}""");
        await PublishAsync(_stream, 1, 1);

        await StartBillingAsync(_stream);
        await WaitForHandledAsync(1);

        Assert.Equal(
            1,
            await Billing.CountAsync("outbox.events where data->>'kept' = '1' or data->>'body' = 'eyJrZXB0IjoxfQ=='")
        );
        await UntilAsync(async () => (await ConsumerAsync()).Info.NumAckPending == 0, "both to be acknowledged");
    }

    [Fact]
    public async Task Header_names_have_any_case_and_values_are_unquoted_and_decoded_once()
    {
        const string Trace = "00-11111111111111111111111111111111-2222222222222222-01";
        string[] headers =
        [
            "CE-SpecVersion: 1.0",
            "Ce-Id: 1",
            "Ce-Source: /x",
            "Ce-Type: %4frderPlaced",
            "Ce-Note: \"a \\\"b\\\"\"%20%e2%82%ac%2541",
            $"Traceparent: {Trace}",
        ];
        await Broker.PublishVerbatimAsync(_stream, string.Join("\r\n", headers), """{"number":1}""");
        await Broker.PublishAsync(_stream, Plain("""{"number":2}""", ("Traceparent", Trace)));

        await ReceiveAsync(inbox => inbox.PlainEventName = nameof(OrderPlaced));
        await WaitForHandledAsync(2);

        Assert.Equal("a \"b\" €%41", Handled.Single(handled => handled.Event.Number == 1).Context.Headers["note"]);
        Assert.All(Handled, handled => Assert.Equal(Trace, handled.Context.Headers["traceparent"]));
    }

    [Fact]
    public async Task Inbox_waits_for_the_producers_stream()
    {
        var later = Tests.Broker.NewName();
        Assert.Equal(HealthStatus.Degraded, await HealthAsync(await StartBillingAsync(later)));

        await (await StartShopAsync(later)).PlaceAsync(1);

        await WaitForHandledAsync(1);
    }

    [Fact]
    public async Task Inbox_can_own_a_work_queue_and_names_plain_events_by_subject()
    {
        var own = Tests.Broker.NewName();
        await StartBillingAsync(outbox =>
            outbox.ReceiveFromNats(own, "billing", inbox =>
                inbox.ConfigureStream = stream => stream.Retention = StreamConfigRetention.Workqueue
            )
        );

        await Broker.PublishAsync(own, Plain("{}"));

        await Billing.WaitForCountAsync(1, $"outbox.events where name = '{own}.foreign'");
        await UntilAsync(
            async () => (await Broker.JetStream.GetStreamAsync(own)).Info.State.Messages == 0,
            "the queue to empty"
        );
    }

    [Fact]
    public async Task Consumer_without_explicit_acknowledgement_stops_the_start()
    {
        await Broker.JetStream.CreateOrUpdateConsumerAsync(
            _stream,
            new ConsumerConfig("billing") { AckPolicy = ConsumerConfigAckPolicy.All }
        );

        Assert.Contains(
            "explicit acknowledgement",
            await StartErrorAsync(outbox => outbox.ReceiveFromNats(_stream, "billing"))
        );
    }

    [Fact]
    public async Task Headers_in_raw_UTF8_are_intact_when_read_from_the_stream_itself()
    {
        var consumer = new ConsumerConfig("billing") { AckWait = TimeSpan.FromHours(1) };
        await Broker.JetStream.CreateOrUpdateConsumerAsync(_stream, consumer);
        await Broker.PublishAsync(_stream, Binary(1, "甲-1"), Binary(2, "乙-1"), Binary(3, "丙-1"));
        await TakeAndDieAsync(2);

        await ReceiveAsync(inbox => inbox.Provision = false);
        await WaitForLastAsync(3);

        Assert.Equal(["甲-1", "乙-1", "丙-1"], Handled.Select(handled => handled.Context.Headers["ce-id"]));
    }

    [Fact]
    public async Task Subject_outside_ASCII_names_a_plain_event()
    {
        await StartBillingAsync(_stream);

        await Broker.JetStream.PublishAsync($"{_stream}.größe", "{}");

        await Billing.WaitForCountAsync(1, $"outbox.events where name = '{_stream}.größe'");
    }

    [Fact]
    public async Task Consumer_with_a_delivery_limit_is_corrected_or_with_provisioning_off_refused()
    {
        var limited = new ConsumerConfig("billing") { MaxDeliver = 3, Backoff = [TimeSpan.FromSeconds(1)] };
        await Broker.JetStream.CreateOrUpdateConsumerAsync(_stream, limited);

        var refusal = await StartErrorAsync(outbox =>
            outbox.ReceiveFromNats(_stream, "billing", inbox => inbox.Provision = false)
        );
        var billing = await StartBillingAsync(_stream);

        Assert.Contains("has a MaxDeliver of 3", refusal);
        Assert.Equal(-1, (await ConsumerAsync()).Info.Config.MaxDeliver);
        await WaitForLogAsync(billing, "its MaxDeliver was removed");
    }

    [Fact]
    public async Task Consumer_that_limits_its_pulls_still_gives_a_larger_message()
    {
        var consumer = new ConsumerConfig("billing") { MaxBytes = 1000, MaxAckPending = 2 };
        await Broker.JetStream.CreateOrUpdateConsumerAsync(_stream, consumer);
        await Broker.PublishAsync(_stream, Binary(1), Binary(2, attributes: ("wide", new string('x', 5000))));
        await PublishAsync(_stream, 3, 9);

        await ReceiveAsync(inbox => inbox.Provision = false);
        await WaitForLastAsync(9);

        Assert.Equal(Enumerable.Range(1, 9), Numbers);
    }

    [Fact]
    public async Task Pull_that_the_server_refuses_shows_in_health()
    {
        var consumer = new ConsumerConfig("billing") { MaxWaiting = 1 };
        await Broker.JetStream.CreateOrUpdateConsumerAsync(_stream, consumer);
        await ReceiveAsync(inbox => inbox.Provision = false);
        await UntilAsync(async () => (await ConsumerAsync()).Info.NumWaiting == 1, "the first process to wait");

        var second = await ReceiveAsync(inbox => inbox.Provision = false);

        await WaitForProblemAsync(second, "Exceeded MaxWaiting");
    }

    [Fact]
    public async Task Pull_that_permissions_deny_shows_in_health()
    {
        var consumer = new ConsumerConfig("denied") { MaxExpires = TimeSpan.FromMilliseconds(100) };
        await Broker.JetStream.CreateOrUpdateConsumerAsync(_stream, consumer);

        var billing = await StartBillingAsync(outbox => outbox.ReceiveFromNats(_stream, "denied"));

        await WaitForProblemAsync(billing, "may publish to $JS.API.CONSUMER.MSG.NEXT");
    }

    private Task<TestApp> ReceiveAsync(Action<NatsInboxOptions> configure) =>
        StartBillingAsync(outbox => outbox.ReceiveFromNats(_stream, "billing", configure));

    private async Task<INatsJSConsumer> ConsumerAsync() => await Broker.JetStream.GetConsumerAsync(_stream, "billing");

    private async Task<List<INatsJSMsg<byte[]>>> TakeAndDieAsync(int count) =>
        await (await ConsumerAsync()).FetchAsync<byte[]>(new NatsJSFetchOpts { MaxMsgs = count }).ToListAsync();
}

namespace Outbox.Brokers.Tests;

public sealed class RedisTests(RedisBroker broker) : StreamConformance<RedisBroker>(broker)
{
    private readonly string _stream = $"shop:{Tests.Broker.NewName()}";

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task New_group_starts_where_it_is_told(bool byTime)
    {
        await Broker.Database.StreamAddAsync(_stream, "data", """{"number":1}""", "999-5");
        await Broker.Database.StreamAddAsync(_stream, "data", """{"number":2}""", "1000-0");
        var start = byTime ? StartFrom.Time(DateTimeOffset.FromUnixTimeMilliseconds(1000)) : StartFrom.Now;

        await StartBillingAsync(outbox =>
            outbox.ReceiveFromRedis(_stream, "billing", inbox =>
                (inbox.StartFrom, inbox.PlainEventName) = (start, nameof(OrderPlaced))
            )
        );
        await PublishAsync(_stream, 3, 3);
        await WaitForHandledAsync(byTime ? 2 : 1);

        Assert.Equal(byTime ? [2, 3] : [3], Numbers.Order());
    }

    [Fact]
    public async Task Entry_without_data_or_trimmed_before_it_was_stored_is_dead()
    {
        var trimmed = await Broker.Database.StreamAddAsync(_stream, "data", "{}");
        await Broker.Database.StreamCreateConsumerGroupAsync(_stream, "billing", "0");
        await Broker.Database.StreamReadGroupAsync(_stream, "billing", "outbox", ">");
        await Broker.Database.StreamDeleteAsync(_stream, [trimmed]);
        await Broker.Database.StreamAddAsync(_stream, "colour", "red");
        await PublishAsync(_stream, 1, 1);

        await StartBillingAsync(_stream);
        await WaitForHandledAsync(1);

        Assert.Equal(
            [
                "It was trimmed from the stream before it was stored.|[]",
                """It has no field named data.|[["colour","red"]]""",
            ],
            await Billing.LinesAsync("select data->>'reason', data->'headers' from outbox.dead_requests order by id")
        );
    }

    [Fact]
    public async Task Turn_of_a_dead_process_runs_out()
    {
        await Broker.Database.LockTakeAsync($"{_stream}:reader:billing", "dead", TimeSpan.FromSeconds(1));
        await PublishAsync(_stream, 1, 1);

        await StartBillingAsync(_stream);

        await WaitForHandledAsync(1);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Inbox_reads_from_a_full_server(bool hasGroup)
    {
        await PublishAsync(_stream, 1, 10);
        await (hasGroup ? Broker.Database.StreamCreateConsumerGroupAsync(_stream, "billing", "0") : Task.CompletedTask);
        await Broker.LimitMemoryAsync(1);
        try
        {
            var billing = await StartBillingAsync(_stream);
            await WaitForHandledAsync(10);
            await billing.StopAsync();

            Assert.DoesNotContain(billing.Logs, line => line.Contains("is paused", StringComparison.Ordinal));
            Assert.False(await Broker.Database.KeyExistsAsync($"{_stream}:reader:billing"));
        }
        finally
        {
            await Broker.LimitMemoryAsync(0);
        }
    }

    [Fact]
    public async Task Entries_that_another_program_left_pending_in_the_group_are_stored_first()
    {
        await PublishAsync(_stream, 1, 4);
        await Broker.Database.StreamCreateConsumerGroupAsync(_stream, "billing", "0");
        await Broker.Database.StreamReadGroupAsync(_stream, "billing", "old-worker-7", ">", count: 2);

        await StartBillingAsync(_stream);
        await WaitForLastAsync(4);

        Assert.Equal([1, 2, 3, 4], Numbers);
    }

    [Fact]
    public async Task Stream_that_was_created_again_with_lower_ids_is_read_from_its_beginning()
    {
        var first = await StartBillingAsync(_stream);
        await PublishAsync(_stream, 1, 1);
        await WaitForHandledAsync(1);
        await first.StopAsync();

        await Broker.ReplaceChannelAsync(_stream);
        await Broker.Database.StreamAddAsync(_stream, "data", """{"number":2}""", "5-0");
        await StartBillingAsync(_stream, inbox => inbox.PlainEventName = nameof(OrderPlaced));

        await WaitForLastAsync(2);
    }

    [Fact]
    public async Task MaxLength_trims_the_stream()
    {
        var shop = await StartServiceAsync(Db, outbox =>
            outbox.On<OrderPlaced>().RelayToRedis(_stream, relay => relay.MaxLength = 10)
        );

        await shop.PlaceAsync(300);
        await Db.WaitForCountAsync(300, "outbox.requests where state = 'succeeded' and handler like 'redis-shop-%'");

        Assert.InRange(await Broker.Database.StreamLengthAsync(_stream), 10, 110);
    }

    [Fact]
    public async Task Key_of_another_type_stops_the_start()
    {
        await Broker.Database.StringSetAsync(_stream, "text");

        Assert.Contains(
            "not a stream",
            await StartErrorAsync(outbox => outbox.On<OrderPlaced>().RelayToRedis(_stream))
        );
    }
}

using System.Text.Json;
using CloudNative.CloudEvents;
using CloudNative.CloudEvents.SystemTextJson;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Brokers.Tests;

// This part follows messages in through an inbox.
public abstract partial class TransportConformance<TBroker>
{
    [Fact]
    public async Task Inbox_reads_binary_mode_structured_mode_and_plain_json()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel, inbox => inbox.PlainEventName = nameof(OrderPlaced));
        static byte[] Structured(int number) =>
            new JsonEventFormatter()
                .EncodeStructuredModeMessage(
                    new CloudEvent
                    {
                        Id = $"{number}",
                        Source = new Uri("urn:foreign"),
                        Type = nameof(OrderPlaced),
                        Data = new { number },
                        ["tenant"] = "acme",
                    },
                    out _
                )
                .ToArray();

        await Broker.PublishAsync(
            channel,
            Binary(0, attributes: ("tenant", "acme")) with
            {
                Body = [],
            },
            Binary(1, attributes: ("tenant", "acme")),
            new WireMessage(new() { ["content-type"] = "application/cloudevents+json; charset=utf-8" }, Structured(2)),
            new WireMessage([], Structured(3)),
            Plain(
                """{"specversion":"1.0","id":"4","source":"/x","type":"OrderPlaced","tenant":"acme","data_base64":"eyJudW1iZXIiOjR9"}"""
            ),
            Plain("\uFEFF{\"number\":5}", ("tenant", "acme")),
            Plain("\uFEFF{\"number\":5}", ("tenant", "acme"))
        );
        await WaitForHandledAsync(7);

        Assert.Equal([0, 1, 2, 3, 4, 5, 5], Numbers.Order());
        Assert.All(Handled, handled => Assert.Equal("acme", handled.Context.Headers["tenant"]));
    }

    [Theory]
    [InlineData(StoreKind.PostgreSql)]
    [InlineData(StoreKind.Sqlite)]
    public async Task Repeat_is_dropped_by_source_and_id(StoreKind store)
    {
        Billing = Own(await TestDatabase.CreateAsync(store));
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);

        await Broker.PublishAsync(channel, Binary(1, "a"), Binary(2, "a"), Binary(3, "a", "/other"));
        await WaitForHandledAsync(2);
        await Broker.PublishAsync(channel, Binary(4, "a"), Binary(5, "b"));
        await WaitForHandledAsync(3);

        Assert.Equal([1, 3, 5], Numbers);
    }

    [Fact]
    public async Task Erased_event_that_is_delivered_again_stays_erased()
    {
        var channel = await Broker.NewChannelAsync();
        var billing = await StartBillingAsync(channel);
        await Broker.PublishAsync(channel, Binary(1, "a"));
        await Billing.WaitForCountAsync(1, "outbox.requests where state = 'succeeded'");
        Assert.Equal(1, (await billing.Admin.EraseAsync(new() { Key = "one" })).Events);

        await Broker.PublishAsync(channel, Binary(1, "a"), Binary(2, "b"));
        await WaitForHandledAsync(2);

        Assert.Equal([1, 2], Numbers);
        Assert.Equal(
            ["null", """{"number":2}"""],
            await Billing.LinesAsync("select data from outbox.events order by raised_at")
        );
    }

    [Fact]
    public async Task Unreadable_message_is_dead_with_its_bytes_and_blocks_nothing()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(outbox =>
            Broker.Receive(outbox.Configure(options => options.MaxPayloadBytes = 2000), channel, "billing")
        );
        WireMessage[] unreadable =
        [
            new([], [0xFF, 0x00, 0xFE]),
            Plain(""),
            Plain("{\"cut\":"),
            Plain("{} {}"),
            Plain(new string('[', 100) + new string(']', 100)),
            Plain($"\"{new string('x', 3000)}\""),
            Plain("""{"specversion":"1.0","type":"OrderPlaced"}"""),
            Plain("""{"specversion":"1.0","id":"1","source":"/x","type":"a\u0000b"}"""),
            Plain("[]", ("content-type", "application/cloudevents-batch+json")),
            Binary(-1, attributes: ("specversion", "0.3")),
            Binary(-2, attributes: ("type", new string('n', 600))),
            Binary(-3, attributes: ("time", "yesterday")),
            Binary(-4) with
            {
                Body = "<order/>"u8.ToArray(),
            },
        ];
        unreadable = Array.FindAll(unreadable, Broker.CanCarry);

        await Broker.PublishAsync(
            channel,
            [.. unreadable, Binary(1, attributes: ("partitionkey", new string('k', 3000)))]
        );
        await WaitForHandledAsync(1);

        Assert.Equal([1], Numbers);
        var dead = await Billing.LinesAsync(
            "select data->>'body' from outbox.dead_requests where event_name = 'outbox.unreadable' and reason like "
                + "'%could not read%'"
        );
        Assert.Equal(unreadable.Select(message => Convert.ToBase64String(message.Body)).Order(), dead.Order());
    }

    [Fact]
    public async Task Message_that_the_database_refuses_is_dead_alone()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);
        await Billing.ExecuteAsync(
            "alter table outbox.event_queue add check (name <> 'OrderPlaced' or 1 / (data->>'number')::int is not null)"
        );

        await PublishAsync(channel, -2, 2);
        await WaitForHandledAsync(4);

        Assert.Equal([-2, -1, 1, 2], Numbers);
        using var dead = JsonDocument.Parse(await Billing.LineAsync("select data from outbox.dead_requests"));
        Assert.Contains("The database refused it", dead.RootElement.GetProperty("reason").GetString());
    }

    [Fact]
    public async Task Inbox_waits_for_its_database_and_keeps_the_order()
    {
        var (channel, saves) = (await Broker.NewChannelAsync(), new BrokenSaves());
        var billing = await StartBillingAsync(channel, interceptor: saves);
        await PublishAsync(channel, 1, 3);
        await WaitForHealthAsync(billing, HealthStatus.Degraded);
        await saves.Tried.WaitAsync();

        await PublishAsync(channel, 4, 6);
        saves.Repaired = true;
        await WaitForHandledAsync(6);

        Assert.Equal([1, 2, 3, 4, 5, 6], Numbers);
    }

    [Fact]
    public async Task Batch_that_times_out_in_the_database_is_stored_in_smaller_ones()
    {
        var channel = await Broker.NewChannelAsync();
        var saves = new BrokenSaves();
        await StartBillingAsync(channel, interceptor: saves);
        await Billing.ExecuteAsync(
            """
            create function time_out() returns trigger language plpgsql as $$
            declare
                sent int = coalesce(nullif(current_setting('test.sent', true), ''), '0')::int + new.size;
            begin
                if sent > 200000 then
                    raise query_canceled;
                end if;
                perform set_config('test.sent', sent::text, true);
                return new;
            end $$;
            create trigger time_out before insert on outbox.event_queue for each row execute function time_out()
            """
        );

        var note = new string('x', 64_000);
        await Broker.PublishAsync(
            channel,
            Enumerable
                .Range(1, 24)
                .Select(number =>
                    Binary(number) with
                    {
                        Body = JsonSerializer.SerializeToUtf8Bytes(new OrderPlaced(number, note)),
                    }
                )
        );
        saves.Repaired = true;
        await WaitForLastAsync(24);

        Assert.Equal(Enumerable.Range(1, 24), Numbers);
    }

    [Fact]
    public async Task Batch_that_was_never_committed_reaches_the_next_process_first()
    {
        var (channel, saves) = (await Broker.NewChannelAsync(), new BrokenSaves());
        var first = await StartBillingAsync(channel, interceptor: saves);
        await PublishAsync(channel, 1, 10);
        await saves.Tried.WaitAsync();
        await first.StopAsync();

        await PublishAsync(channel, 11, 20);
        await StartBillingAsync(channel, inbox => inbox.BatchSize = 4);
        await WaitForHandledAsync(20);

        Assert.Equal(Enumerable.Range(1, 20), Numbers);
    }

    [Fact]
    public async Task Committed_batch_is_acknowledged_and_not_read_again()
    {
        var channel = await Broker.NewChannelAsync();
        var first = await StartBillingAsync(channel);
        await PublishAsync(channel, 1, 5);
        await WaitForHandledAsync(5);
        await first.StopAsync();

        // An empty database would not know a repeat.
        Billing = Own(await TestDatabase.CreateAsync(Kind));
        await StartBillingAsync(channel);
        await PublishAsync(channel, 6, 6);
        await WaitForHandledAsync(6);

        Assert.Equal([1, 2, 3, 4, 5, 6], Numbers);
    }

    [Fact]
    public async Task Two_processes_share_one_name_and_keep_each_key_in_order()
    {
        var channel = await Broker.NewChannelAsync();
        var both = await Task.WhenAll(
            StartBillingAsync(channel, inbox => inbox.BatchSize = 7),
            StartBillingAsync(channel, inbox => inbox.BatchSize = 20)
        );
        var shop = await StartShopAsync(channel, relay => relay.Handler.Ordered = true);

        await shop.PlaceAsync(300, placed => Key($"key-{placed.Number % 15}"));
        await WaitForHandledAsync(300);
        await both[0].StopAsync();
        await shop.RaiseAllAsync(Enumerable.Range(301, 15).Select(number => new OrderPlaced(number)), placed =>
            Key($"key-{placed.Number % 15}")
        );
        await WaitForHandledAsync(315);

        Assert.Equal(Enumerable.Range(1, 315), Numbers.Order());
        Assert.All(Numbers.GroupBy(number => number % 15), numbers => Assert.Equal(numbers.Order(), numbers));
    }

    [Fact]
    public async Task Each_service_gets_its_own_copy()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);
        await StartServiceAsync(Db, outbox => Broker.Receive(outbox, channel, "stock"));

        await PublishAsync(channel, 1, 10);

        await WaitForHandledAsync(10);
        await Db.WaitForCountAsync(10, "outbox.events");
    }
}

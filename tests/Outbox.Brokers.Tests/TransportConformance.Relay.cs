using System.Diagnostics;
using System.Globalization;
using System.Text;
using Microsoft.Extensions.Diagnostics.HealthChecks;

namespace Outbox.Brokers.Tests;

/// <summary>What every broker package must do. This part follows events out through a relay.</summary>
public abstract partial class TransportConformance<TBroker>(TBroker broker) : BrokerTest<TBroker>(broker)
    where TBroker : Broker
{
    [Fact]
    public async Task Event_crosses_with_its_key_headers_and_trace()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);
        var shop = await StartShopAsync(channel);
        var headers = new Dictionary<string, string>
        {
            ["tenant"] = "Zürich \"100%\" 🚚",
            ["X-Odd Name"] = "two\r\nlines",
            ["id"] = "mine",
            ["empty"] = "",
            ["odd"] = "\uFFFF",
            ["odder"] = "\uFDD0 \U0001FFFE",
        };

        using var activity = new Activity("checkout") { TraceStateString = "a=b" }.Start();
        var id = await shop.RaiseAsync(
            new OrderPlaced(1, "naïve \0 text"),
            new RaiseOptions
            {
                Key = "ключ 1",
                CorrelationId = "cart 7",
                Tenant = "société 9",
                Headers = headers,
            }
        );
        await WaitForHandledAsync(1);

        var (placed, context) = Assert.Single(Handled);
        Assert.Equal(new OrderPlaced(1, "naïve \0 text"), placed);
        Assert.Equal(("ключ 1", "cart 7", "société 9"), (context.Key, context.CorrelationId, context.Tenant));
        Assert.All(headers, header => Assert.Equal(header.Value, context.Headers[header.Key]));
        Assert.Equal(activity.TraceId, ActivityContext.Parse(context.Headers["traceparent"], null).TraceId);
        Assert.Equal(
            ("a=b", "/shop", $"{id}"),
            (context.Headers["tracestate"], context.Headers["ce-source"], context.Headers["ce-id"])
        );
    }

    [Fact]
    public async Task Message_is_a_CloudEvent_in_binary_mode()
    {
        var channel = await Broker.NewChannelAsync();
        var shop = await StartServiceAsync(Db, outbox =>
            Broker.Relay(outbox.On<OrderPlaced>().Where(placed => placed.Number == 2), channel)
        );

        var ids = await shop.PlaceAsync(2, _ => Key("order-2"));
        await Db.WaitForCountAsync(2, "outbox.requests where state = 'succeeded'");

        var (headers, body) = await Broker.ReadFirstAsync(channel);
        Assert.Equal("""{"Number":2,"Note":null}""", Encoding.UTF8.GetString(body));
        Assert.Equal(
            ["1.0", $"{ids[1]}", "/ShopDb", "OrderPlaced", "order-2"],
            "specversion id source type partitionkey".Split(' ').Select(name => headers[Broker.Prefix + name])
        );
        Assert.Equal("application/json", headers.GetValueOrDefault("content-type") ?? headers["ce-datacontenttype"]);
        Assert.Equal(
            await Db.TimeAsync("select min(raised_at) from outbox.events"),
            DateTimeOffset.Parse(headers[$"{Broker.Prefix}time"], CultureInfo.InvariantCulture),
            TimeSpan.FromSeconds(30)
        );
    }

    [Fact]
    public async Task Oversized_message_goes_dead_alone_and_is_sent_once_it_is_edited()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);
        var shop = await StartShopAsync(channel);

        var ids = await shop.RaiseAllAsync(
            Enumerable
                .Range(0, 101)
                .Select(number => new OrderPlaced(number, number == 0 ? new string('x', 1_500_000) : null))
        );
        await Db.WaitUntilIdleAsync();
        await WaitForHandledAsync(100);

        Assert.Equal(Enumerable.Range(1, 100), Numbers.Order());
        Assert.Equal($"{ids[0]}|1", await Db.LineAsync("select event_id, errors from outbox.dead_requests"));
        Assert.Equal(1, await Db.CountAsync("outbox.attempts"));

        // An operator shortens it, and the relay sends the edit.
        var dead = (await shop.Admin.GetEventAsync(ids[0])).Requests.Single();
        await shop.Admin.EditAndReplayAsync(dead.Id, """{"Number":0,"Note":"shortened"}""");
        await WaitForHandledAsync(101);
        Assert.Equal(new OrderPlaced(0, "shortened"), Handled.Last().Event);
    }

    [Fact]
    public async Task Outage_spends_no_error_and_an_ordered_relay_keeps_its_order()
    {
        var channel = await Broker.NewChannelAsync(killable: true);
        var billing = await StartBillingAsync(channel);
        var shop = await StartShopAsync(channel, relay =>
            (relay.Handler.Ordered, relay.Handler.MaxErrors, relay.ConfirmTimeout) = (true, 1, TimeSpan.FromSeconds(3))
        );
        await shop.RaiseAsync(new OrderPlaced(0), Key("one"));
        await WaitForHandledAsync(1);
        await Db.WaitUntilIdleAsync();

        await Broker.KillAsync();
        try
        {
            await shop.PlaceAsync(3, _ => Key("one"));
            await WaitForHealthAsync(shop, HealthStatus.Degraded);
            await WaitForHealthAsync(billing, HealthStatus.Degraded);
            Assert.Equal(1, await Db.CountAsync("outbox.requests where state = 'succeeded'"));
        }
        finally
        {
            await Broker.StartAsync();
        }

        await shop.RaiseAllAsync([new OrderPlaced(4), new OrderPlaced(5)], _ => Key("one"));
        await WaitForHandledAsync(6);

        Assert.Equal([0, 1, 2, 3, 4, 5], Numbers);
        Assert.Equal(0, await Db.CountAsync("outbox.attempts"));
        await WaitForHealthAsync(shop, HealthStatus.Healthy);
        await WaitForHealthAsync(billing, HealthStatus.Healthy);
    }

    [Fact]
    public async Task Service_starts_while_the_broker_is_down_and_catches_up()
    {
        var channel = await Broker.NewChannelAsync(killable: true);
        await Broker.KillAsync();
        try
        {
            var services = await Task.WhenAll(
                StartBillingAsync(channel),
                StartShopAsync(channel, relay => relay.ConfirmTimeout = TimeSpan.FromSeconds(3))
            );
            await services[1].RaiseAsync(new OrderShipped(1));
            await WaitForHealthAsync(services[1], HealthStatus.Degraded);
            await Broker.StartAsync();
            await WaitForHealthAsync(services[0], HealthStatus.Healthy);
            await services[1].PlaceAsync(20);
        }
        finally
        {
            await Broker.StartAsync();
        }

        await WaitForHandledAsync(20);
        await Db.WaitUntilIdleAsync();
        Assert.Equal(Enumerable.Range(1, 20), Numbers.Order());
        Assert.Equal(0, await Db.CountAsync("outbox.attempts"));
    }

    [Fact]
    public async Task Received_event_is_not_relayed_unless_asked()
    {
        var (inbound, quiet, forwarded) = (
            await Broker.NewChannelAsync(),
            await Broker.NewChannelAsync(),
            await Broker.NewChannelAsync()
        );
        var billing = await StartBillingAsync(outbox =>
        {
            Broker.Receive(outbox, inbound, "billing");
            Broker.Relay(outbox.OnPattern(">"), quiet);
            Broker.Relay(outbox.OnPattern(">"), forwarded, relay => relay.ForwardReceived = true);
        });

        await Broker.PublishAsync(inbound, Plain("not json"), Binary(1, id: "first"));
        await WaitForHandledAsync(1);
        var copy = await Broker.ReadFirstAsync(forwarded);
        var own = await billing.RaiseAsync(new OrderShipped(1), Key("one"));
        await Billing.WaitUntilIdleAsync();

        Assert.Equal(
            ("/foreign", "first"),
            (copy.Headers[$"{Broker.Prefix}source"], copy.Headers[$"{Broker.Prefix}id"])
        );
        Assert.Equal($"{own}", (await Broker.ReadFirstAsync(quiet)).Headers[$"{Broker.Prefix}id"]);
    }

    [Fact]
    public async Task Own_event_that_comes_back_is_not_handled_again()
    {
        var channel = await Broker.NewChannelAsync();
        var billing = await StartBillingAsync(outbox =>
        {
            Broker.Receive(outbox, channel, "billing");
            Broker.Relay(outbox.On<OrderPlaced>(), channel, relay => relay.Source = "/billing");
        });
        await billing.RaiseAsync(new OrderPlaced(1), Key("one"));
        await WaitForHandledAsync(1);

        var shop = await StartShopAsync(channel);
        await shop.RaiseAsync(new OrderPlaced(2), Key("one"));
        await WaitForHandledAsync(2);

        Assert.Equal([1, 2], Numbers);
    }

    [Fact]
    public async Task Wrong_options_stop_the_start_and_are_all_listed()
    {
        var channel = await Broker.NewChannelAsync();

        var message = await StartErrorAsync(outbox =>
        {
            Broker.Relay(outbox.On<OrderPlaced>(), channel, relay =>
                (relay.Source, relay.ConfirmTimeout) = ("not a uri", TimeSpan.Zero)
            );
            Broker.Receive(outbox, channel, "billing", inbox => (inbox.BatchSize, inbox.PlainEventName) = (0, " "));
        });

        Assert.All(["Source", "ConfirmTimeout", "BatchSize", "PlainEventName"], option =>
            Assert.Contains(option, message)
        );
    }

    [Fact]
    public async Task Inbox_on_an_outbox_with_tenants_databases_stops_the_start()
    {
        var channel = await Broker.NewChannelAsync();

        var message = await StartErrorAsync(outbox =>
        {
            outbox.UseTenantDatabases((_, _) => Task.FromResult<IEnumerable<string>>([]), (_, _) => { });
            Broker.Receive(outbox, channel, "billing");
        });

        Assert.Contains("needs one database", message);
    }
}

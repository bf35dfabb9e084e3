using System.Text;

namespace Outbox.Brokers.Tests;

// This part has what other producers send.
public abstract partial class TransportConformance<TBroker>
{
    [Fact]
    public async Task Ids_and_headers_outside_ASCII_arrive_intact()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);

        await Broker.PublishAsync(
            channel,
            Binary(1, "甲-1", "/店", ("note", "größe 🚚")),
            Binary(2, "乙-1", "/店"),
            Binary(3)
        );
        await WaitForLastAsync(3);

        Assert.Equal(["甲-1", "乙-1", "3"], Handled.Select(handled => handled.Context.Headers["ce-id"]));
        var first = Handled.First().Context.Headers;
        Assert.Equal(("/店", "größe 🚚"), (first["ce-source"], first["note"]));
    }

    [Fact]
    public async Task Ids_that_are_not_UTF8_stay_apart()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);

        WireMessage[] messages = [Binary(1, "é-1"), Binary(2, "è-1"), Binary(3)];
        await Broker.PublishAsync(channel, messages.Select(message => message with { Encoding = Encoding.Latin1 }));
        await WaitForLastAsync(3);

        Assert.Equal([1, 2, 3], Numbers);
    }

    [Fact]
    public async Task Valid_or_common_attributes_are_stored_in_both_modes()
    {
        (string Name, string Sent, string Header, string Stored)[] cases =
        [
            ("datacontenttype", "Application/JSON", null, null),
            ("datacontenttype", "application/vnd.shop+JSON;charset=UTF-8;", null, null),
            ("datacontenttype", "text/json", null, null),
            ("specversion", "1.0.2", null, null),
            ("time", "2024-05-01t10:00:00z", "ce-time", "2024-05-01T10:00:00Z"),
            ("time", "2016-12-31T23:59:60Z", "ce-time", "2016-12-31T23:59:59.9999999Z"),
            ("time", "2024-05-01T10:00:00.123456789+02:00", "ce-time", "2024-05-01T10:00:00.1234567+02:00"),
            ("time", "2024-05-01 10:00:00.5", "ce-time", "2024-05-01T10:00:00.500Z"),
            ("time", "2024-05-01T10:00:00+0200", "ce-time", "2024-05-01T10:00:00+02:00"),
            ("time", "2024-05-01T10:00+02:00[Europe/Paris]", "ce-time", "2024-05-01T10:00:00+02:00"),
            ("time", "2024-05-01T10:00:00+23:00", "ce-time", "2024-05-01T10:00:00+23:00"),
            ("time", "1714557600000", "ce-time", "1714557600000"),
            ("source", "kafka://b1,b2/t", "ce-source", "kafka://b1,b2/t"),
            ("source", "My Service", "ce-source", "My Service"),
            ("dataschema", "schemas/order.json", "ce-dataschema", "schemas/order.json"),
            ("subject", "", null, null),
            ("note", "50% off", "note", "50% off"),
            ("note", """{"size":"5\""}""", "note", """{"size":"5\""}"""),
            ("note", "a\tb", "note", "a\tb"),
            ("example-extension", "1", "example-extension", "1"),
            ("tenant_Id", "acme", "tenant_id", "acme"),
        ];
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);

        await Broker.PublishAsync(
            channel,
            cases.SelectMany(
                (sent, i) =>
                    new[]
                    {
                        Binary(2 * i, attributes: (sent.Name, sent.Sent)),
                        Structured((2 * i) + 1, sent.Name, sent.Sent),
                    }
            )
        );
        await Broker.PublishAsync(channel, Binary(2 * cases.Length));
        await WaitForLastAsync(2 * cases.Length);

        Assert.Empty(await Billing.LinesAsync("select data->>'reason' from outbox.dead_requests"));
        Assert.Equal(Enumerable.Range(0, (2 * cases.Length) + 1), Numbers);
        Assert.All(Handled.SkipLast(1), handled =>
        {
            var (_, _, header, stored) = cases[handled.Event.Number / 2];
            Assert.Equal(stored, header is null ? null : handled.Context.Headers[header]);
        });
    }

    [Fact]
    public async Task Structured_attributes_that_are_not_strings_are_stored_as_their_JSON()
    {
        var channel = await Broker.NewChannelAsync();
        await StartBillingAsync(channel);
        var message = Structured(1, "id", 12_345_678_901);
        message.Headers["content-type"] = "Application/CloudEvents+JSON";

        await Broker.PublishAsync(channel, message, Structured(2, "extra", new { ratio = 0.5 }), Binary(3));
        await WaitForLastAsync(3);

        Assert.Equal([1, 2, 3], Numbers);
        Assert.Equal("12345678901", Handled.First().Context.Headers["ce-id"]);
        Assert.Equal("""{"ratio":0.5}""", Handled.ElementAt(1).Context.Headers["extra"]);
    }

    [Fact]
    public async Task Event_with_a_source_that_is_no_URI_is_forwarded_under_it()
    {
        var (inbound, outbound) = (await Broker.NewChannelAsync(), await Broker.NewChannelAsync());
        await StartBillingAsync(outbox =>
        {
            Broker.Receive(outbox, inbound, "billing");
            Broker.Relay(outbox.OnPattern(">"), outbound, relay => relay.ForwardReceived = true);
        });

        await Broker.PublishAsync(inbound, Binary(1, source: "kafka://b1,b2/t"));
        await WaitForHandledAsync(1);

        Assert.Equal(0, await Billing.CountAsync("outbox.dead_requests"));
        Assert.Equal("kafka://b1,b2/t", (await Broker.ReadFirstAsync(outbound)).Headers[$"{Broker.Prefix}source"]);
    }

    private static WireMessage Structured(int number, string name, object value)
    {
        var members = new Dictionary<string, object>
        {
            ["specversion"] = "1.0",
            ["type"] = nameof(OrderPlaced),
            ["source"] = "/foreign",
            ["id"] = $"{number}",
            ["partitionkey"] = "one",
            ["data"] = new { number },
        };
        members[name] = value;
        return Plain(System.Text.Json.JsonSerializer.Serialize(members));
    }
}

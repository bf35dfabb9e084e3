using System.Text.Json.Serialization;

namespace Outbox.Tests.Payloads;

public abstract class PayloadTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : PayloadTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : PayloadTests(StoreKind.Sqlite);

    [Fact]
    public async Task Nested_polymorphic_payload_comes_back_as_the_derived_type()
    {
        Paid seen = null;
        var app = await StartAsync(outbox => outbox.On<Paid>().Do("look", (e, _) => seen = e));
        var paid = new Paid(new Card(7, "4242"));

        await app.RaiseAsync(paid);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(paid, seen);
    }

    [Fact]
    public async Task Payload_that_no_longer_fits_is_dead_naming_the_property_and_the_others_flow()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        var older = await StartProducerAsync();

        await older.RaiseAsync(new OlderOrderPlaced("A-1"));
        await app.PlaceAsync(2);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|dead|1", "h|succeeded|0", "h|succeeded|0"], await Db.RequestsAsync());
        Assert.Contains("$.Number", await Db.LineAsync("select reason from outbox.dead_requests"));
    }

    [JsonDerivedType(typeof(Card), "card")]
    private abstract record Method(int Id);

    private sealed record Card(int Id, string Digits) : Method(Id);

    private sealed record Paid(Method Method);

    [EventName(nameof(OrderPlaced))]
    private sealed record OlderOrderPlaced(string Number);
}

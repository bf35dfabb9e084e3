using System.Collections.Concurrent;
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

    [Fact]
    public async Task Event_of_every_shape_reaches_a_handler_in_another_host_equal()
    {
        var seen = new ConcurrentDictionary<Guid, object>();
        var subscribe = new Action<OutboxBuilder, ConcurrentDictionary<Guid, object>>(Subscribe<object>).Method;
        var worker = await StartAsync(outbox =>
        {
            foreach (var type in ShapeCatalog.Events.Values.Select(@event => @event.GetType()).Distinct())
            {
                subscribe.GetGenericMethodDefinition().MakeGenericMethod(type).Invoke(null, [outbox, seen]);
            }
        });
        var producer = await StartProducerAsync();

        var ids = await producer.RaiseAllAsync(ShapeCatalog.Events.Values);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ShapeCatalog.Events.Values.Select(State.Of),
            ids.Select(id => State.Of(seen.GetValueOrDefault(id)))
        );
        Assert.Empty(PayloadWarnings(worker).Concat(PayloadWarnings(producer)));
    }

    [Fact]
    public async Task Entity_in_a_cycle_arrives_without_the_references_back()
    {
        Node seen = null;
        var app = await StartAsync(outbox => outbox.On<Holder<Node>>().Do("look", (e, _) => seen = e.Value));
        var parent = new Node { Name = "parent" };
        var (child, _) = (parent.Add("child"), parent.Add("sibling"));
        var db = app.NewContext();

        db.Add(new Ticket().Raise(new Holder<Node>(child)));
        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(("child", "parent"), (seen.Name, seen.Parent.Name));
        Assert.Equal(["sibling"], seen.Parent.ByName.Keys);
        Assert.Null(Assert.Single(seen.Parent.Children).Parent);
        Assert.Empty(PayloadWarnings(app));
    }

    [Fact]
    public async Task Member_that_cannot_come_back_is_warned_of_once_at_start_up_or_the_first_raise()
    {
        var app = await StartAsync(outbox => outbox.On<Holder<LossTests.Priced>>().Do("h"));
        Assert.Contains("Priced._rule is not stored", Assert.Single(PayloadWarnings(app)));

        await app.RaiseAllAsync<object>([
            new Holder<LossTests.Priced>(new(() => 1)),
            new Holder<object>(1),
            new Holder<object>("two"),
        ]);

        Assert.Contains("Holder<Object>.Value holds", Assert.Single(PayloadWarnings(app).Skip(1)));
    }

    [Fact]
    public async Task Raising_a_subclass_warns_once_that_its_base_types_handlers_do_not_run()
    {
        var app = await StartAsync(outbox =>
        {
            outbox.On<Ping>().Do("base");
            outbox.On<SoftPing>().Do("own");
        });

        await app.RaiseAllAsync<object>([new LoudPing(), new LoudPing(), new SoftPing(), new OrderPlaced(1)]);
        await Db.WaitUntilIdleAsync();

        var warning = Assert.Single(app.Logs, line => line.Contains("handlers of base types do not run"));
        Assert.StartsWith("Warning: LoudPing was raised and has no handler here. Its base type Ping has", warning);
        Assert.Equal(["own|succeeded|0"], await Db.RequestsAsync());
    }

    private static void Subscribe<TEvent>(OutboxBuilder outbox, ConcurrentDictionary<Guid, object> seen) =>
        outbox.On<TEvent>().Do("look", (e, context) => seen[context.EventId] = e);

    private static IEnumerable<string> PayloadWarnings(TestApp app) =>
        app.Logs.Where(line => line.StartsWith("Warning: Handlers do not get", StringComparison.Ordinal));

    private record Ping;

    private sealed record LoudPing : Ping;

    private sealed record SoftPing : Ping;

    [JsonDerivedType(typeof(Card), "card")]
    private abstract record Method(int Id);

    private sealed record Card(int Id, string Digits) : Method(Id);

    private sealed record Paid(Method Method);

    [EventName(nameof(OrderPlaced))]
    private sealed record OlderOrderPlaced(string Number);
}

using System.Text.Json;
using System.Text.Json.Serialization;
using Outbox.Tests.Payloads.Ordering;

namespace Outbox.Tests.Payloads;

public sealed class ShapeTests
{
    private readonly Wire _wire = new();

    public static TheoryData<string> Shapes => [.. ShapeCatalog.Events.Keys];

    [Theory]
    [MemberData(nameof(Shapes))]
    public void Event_comes_back_equal(string shape) => AssertComesBack(_wire, ShapeCatalog.Events[shape]);

    [Theory]
    [MemberData(nameof(Shapes))]
    public void Event_comes_back_equal_under_strict_options(string shape)
    {
        var wire = new Wire(options =>
        {
            options.PropertyNamingPolicy = JsonNamingPolicy.SnakeCaseLower;
            options.DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull;
            options.UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow;
        });

        AssertComesBack(wire, ShapeCatalog.Events[shape]);
    }

    [Fact]
    public void Smart_enum_is_the_very_same_instance() =>
        Assert.Same(Tier.Plus, _wire.Send(new Holder<Tier>(Tier.Plus)).Value);

    [Fact]
    public void Collection_keeps_the_comparer_that_its_class_gives_it() =>
        Assert.Equal(3, _wire.Send(new Labels().Add("Tea")).Counts["TEA"]);

    [Fact]
    public void Derived_type_is_named_by_its_short_name() =>
        Assert.Equal("""{"Value":{"$type":"Card","Digits":"1"}}""", _wire.Write(new Holder<Method>(new Card("1"))));

    [Fact]
    public void Pending_events_and_cached_hash_codes_are_left_out()
    {
        var json = _wire.Write(new PurchaseShipped(Purchase.Sample()));

        Assert.DoesNotContain("UserId", json);
        Assert.DoesNotContain("HashCode", json);
    }

    [Fact]
    public void Events_that_a_constructor_raises_are_not_raised_again_by_reading() =>
        Assert.Empty(_wire.Send(new Holder<Account>(new Account("Ann"))).Value.GetRaisedEvents());

    [Fact]
    public void Uncommitted_events_of_an_event_sourced_aggregate_are_left_out() =>
        Assert.Equal("""{"Version":1}""", _wire.Write(new Sourced().Apply(new Sku("a"))));

    [Fact]
    public void List_of_events_that_is_the_events_own_data_is_kept()
    {
        AssertComesBack(_wire, new Replayed([new PurchasePaid(1, [])]));
        AssertComesBack(_wire, new Imported { DomainEvents = [new PurchasePaid(1, [])] });
    }

    [Fact]
    public void Dictionary_entry_whose_key_leads_back_is_left_out()
    {
        var team = new Team { Name = "a" };
        (team.Scores[team], team.Scores[new Team { Name = "b" }]) = (1, 2);

        Assert.Equal(["b 2"], _wire.Send(team).Scores.Select(score => $"{score.Key.Name} {score.Value}"));
    }

    [Fact]
    public void Service_in_a_private_field_is_reported_and_not_written()
    {
        using var service = new Service();

        Assert.NotNull(_wire.Send(new Served(service)));
        Assert.StartsWith("Served.service is not stored", Assert.Single(_wire.Losses));
    }

    [Fact]
    public void Back_reference_that_a_constructor_demands_is_left_out()
    {
        var team = new Team { Name = "a" };
        team.Players.Add(new Player(team, 9));

        var player = Assert.Single(_wire.Send(team).Players);

        Assert.Equal((null, 9), (player.Team, player.Number));
    }

    [Fact]
    public void Object_that_occurs_twice_beside_a_cycle_arrives_twice()
    {
        var child = new Node { Name = "root" }.Add("child");

        var copies = _wire.Send(new Holder<Node[]>([child, child])).Value;

        Assert.Equal(["root", "root"], copies.Select(copy => copy.Parent.Name));
    }

    [Theory]
    [InlineData("System.IO.FileInfo")]
    [InlineData("Sku")]
    [InlineData("Voucher<System.Diagnostics.Process>")]
    [InlineData("Voucher<NpgsqlConnection>")]
    [InlineData("Voucher<>")]
    [InlineData("Transfer")]
    public void Name_outside_the_closed_set_is_refused_naming_the_property(string name)
    {
        var json = $$$"""{"Value":{"$type":"{{{name}}}"}}""";

        var error = Assert.ThrowsAny<JsonException>(() => _wire.Read<Holder<Method>>(json));

        Assert.StartsWith("$.Value cannot be read: its $type is not the name of exactly one Method", error.Message);
    }

    [Theory]
    [InlineData("System.IO.FileInfo, System.Runtime")]
    [InlineData("NpgsqlConnectionStringBuilder")]
    [InlineData("ShopDb")]
    public void Object_member_stays_json_for_a_name_that_is_not_the_applications_data(string name) =>
        Assert.IsType<JsonElement>(_wire.Read<Holder<object>>($$$"""{"Value":{"$type":"{{{name}}}"}}""").Value);

    [Theory]
    [InlineData(typeof(Holder<Method[]>), """{"Value":[{"$type":"Card","Digits":1}]}""", "$.Value[0].Digits")]
    [InlineData(typeof(Holder<Stack<Method>>), """{"Value":[{"Digits":1,"$type":"Card"}]}""", "$.Value[0].Digits")]
    [InlineData(typeof(Holder<Money>), """{"Value":{"Amount":"a lot"}}""", "$.Value.Amount")]
    [InlineData(typeof(Basket), """{"Lines":["one"]}""", "$.Lines[0]")]
    [InlineData(typeof(Offer), """{"Until":"2030-01-01"}""", "has no Expires")]
    public void Payload_that_no_longer_fits_is_refused_naming_the_property(Type type, string json, string expected) =>
        Assert.Contains(expected, Assert.ThrowsAny<JsonException>(() => _wire.Read(json, type)).Message);

    [Fact]
    public void Constructor_still_refuses_values_that_no_instance_could_have() =>
        Assert.Throws<ArgumentOutOfRangeException>(() => _wire.Read<Quantity>("""{"Units":-1}"""));

    private static void AssertComesBack(Wire wire, object @event)
    {
        var (expected, actual) = (State.Of(@event), State.Of(wire.Send(@event)));

        Assert.True(expected == actual, $"Raised {expected}\nGot    {actual}\nFrom   {wire.Write(@event)}");
        Assert.Equal("", string.Concat(wire.Losses));
    }

    private sealed record Replayed(List<INotification> DomainEvents);

    private sealed class Sourced
    {
        private readonly Queue<object> _uncommitted = new();

        public int Version { get; private set; }

        public Sourced Apply(object change)
        {
            _uncommitted.Enqueue(change);
            Version++;
            return this;
        }

        public object DequeueEvent() => _uncommitted.Dequeue();
    }

    private sealed class Imported
    {
        public List<INotification> DomainEvents { get; set; }
    }

    private sealed class Service : MemoryStream, IRule;

    private sealed class Served(IRule service)
    {
        public override string ToString() => $"{service}";
    }

    private sealed class Account : IRaisesEvents
    {
        private readonly List<object> _outgoing = [];

        public Account(string owner)
        {
            Owner = owner;
            _outgoing.Add(new Holder<Account>(this));
        }

        public string Owner { get; }

        public IReadOnlyList<object> GetRaisedEvents() => _outgoing;

        public void ClearRaisedEvents() => _outgoing.Clear();
    }

    private sealed class Team
    {
        public string Name { get; init; }

        public List<Player> Players { get; } = [];

        public Dictionary<Team, int> Scores { get; } = [];
    }

    private sealed class Player(Team team, int number)
    {
        public Team Team { get; } = team ?? throw new ArgumentNullException(nameof(team));

        public int Number { get; } = number;
    }

    private sealed class Quantity
    {
        public Quantity(int units)
        {
            ArgumentOutOfRangeException.ThrowIfNegative(units);
            Units = units;
        }

        public int Units { get; }
    }
}

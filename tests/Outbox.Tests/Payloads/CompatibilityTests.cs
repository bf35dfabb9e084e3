using System.Collections.Immutable;
using System.ComponentModel;
using System.Text.Json;
using System.Text.Json.Serialization;
using System.Text.Json.Serialization.Metadata;
using Outbox.Tests.Payloads.Ordering;

namespace Outbox.Tests.Payloads;

public sealed partial class CompatibilityTests
{
    private static readonly Dictionary<string, Action<JsonSerializerOptions>> Configurations = new()
    {
        ["defaults"] = null,
        ["naming"] = options => options.PropertyNamingPolicy = options.DictionaryKeyPolicy = JsonNamingPolicy.CamelCase,
        ["no defaults"] = options => options.DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault,
        ["no read-only"] = options => options.IgnoreReadOnlyProperties = true,
        ["numbers as text"] = options =>
            options.NumberHandling = JsonNumberHandling.WriteAsString | JsonNumberHandling.AllowReadingFromString,
        ["preserve"] = options => options.ReferenceHandler = ReferenceHandler.Preserve,
        ["ignore cycles"] = options => options.ReferenceHandler = ReferenceHandler.IgnoreCycles,
        ["populate"] = options => options.PreferredObjectCreationHandling = JsonObjectCreationHandling.Populate,
        ["own resolver"] = options => options.TypeInfoResolver = new DefaultJsonTypeInfoResolver(),
    };

    private static readonly object[] WorkedBefore =
    [
        new OrderPlaced(1, "é <b>"),
        new Holder<Card>(new Card("1")),
        new Holder<(int, Channel, double)>((1, Channel.Shop, 0.5)),
        new Holder<Dictionary<Channel, ImmutableList<Sku>>>(new() { [Channel.Web] = [new("a")] }),
        new Holder<CardKind>(CardKind.Visa),
        new Holder<object>(JsonElement.Parse("""{"a":[1]}""")),
        new Holder<Dictionary<string, object>>(new() { ["Key"] = JsonElement.Parse("1"), ["None"] = null }),
        new Holder<Address>(new Address("High St", "N1")),
        new Holder<Tagged>(new TaggedCard(4)),
        new Holder<Ticket>(new Ticket { Id = 1 }.Raise(new OrderPlaced(1))),
        new Node { Name = "leaf", Children = { new Node { Name = "below" } } },
        new WithHelpers("Ann").Used(),
        new QuietEntity(),
        new Attributed(3)
        {
            Secret = "s",
            Extra = new() { ["more"] = JsonElement.Parse("1") },
        },
    ];

    public static TheoryData<string> ConfigurationNames => [.. Configurations.Keys];

    [Theory]
    [MemberData(nameof(ConfigurationNames))]
    public void Json_of_classes_that_worked_before_is_unchanged(string configuration)
    {
        var configure = Configurations[configuration];
        var wire = new Wire(configure);

        Assert.All(WorkedBefore, each => Assert.Equal(ReleasedSerializer.Write(each, configure), wire.Write(each)));
    }

    [Fact]
    public void Payloads_of_classes_that_worked_before_still_read_and_cause_no_warning()
    {
        var wire = new Wire();

        Assert.All(WorkedBefore, each =>
        {
            var stored = ReleasedSerializer.Write(each);
            Assert.Equal(stored, ReleasedSerializer.Write(wire.Read(stored, each.GetType())));
            wire.Write(each);
        });
        Assert.Equal("", string.Concat(wire.Losses));
    }

    [Theory]
    [InlineData("view of a private list")]
    [InlineData("parameter that matches no property")]
    [InlineData("private constructor and factory")]
    [InlineData("stacks")]
    [InlineData("read-only wrappers")]
    [InlineData("own collection")]
    public void Stored_payload_that_arrived_wrong_or_went_dead_now_reads_whole(string shape)
    {
        var @event = ShapeCatalog.Events[shape];

        Assert.Equal(State.Of(@event), State.Of(new Wire().Read(ReleasedSerializer.Write(@event), @event.GetType())));
    }

    [Fact]
    public void Empty_dictionary_with_struct_keys_is_still_an_empty_object()
    {
        var (wire, @event) = (new Wire(), new Holder<Dictionary<Cell, int>>([]));

        Assert.Equal(ReleasedSerializer.Write(@event), wire.Write(@event));
        Assert.Empty(wire.Send(@event).Value);
    }

    [Fact]
    public void Stored_list_whose_items_have_no_type_name_still_reads_as_it_did()
    {
        var stored = ReleasedSerializer.Write(new Wallet("Ann").Add(new Card("1")));

        Assert.Equal("Ann", new Wire().Read<Wallet>(stored).Owner);
    }

    [Fact]
    public void Stored_value_of_a_guarded_getter_reaches_its_field() =>
        Assert.Equal(3, new Wire().Read<Outcome<int>>("""{"Value":3}""").Value);

    [Fact]
    public void Missing_member_gets_its_parameters_default() =>
        Assert.Equal("EN", new Wire().Read<WithHelpers>("""{"Name":"Ann"}""").Language);

    [Fact]
    public void Converter_wins_and_may_write_through_object()
    {
        var wire = new Wire(options => options.Converters.Add(new ThroughObject()));

        Assert.Equal("""{"Value":{"Digits":"1"}}""", wire.Write(new Holder<Method>(new Card("1"))));
        Assert.Empty(wire.Losses);
    }

    [Fact]
    public void Reference_handler_keeps_back_references_beside_derived_types_and_private_lists()
    {
        var child = new Node { Name = "root" }.Add("child");
        var @event = new Mixed(new GoldCard("1", 2), new Basket().Add(1));

        var wire = new Wire(Configurations["preserve"]);
        var copy = wire.Send(child);

        Assert.Same(copy, copy.Parent.Children.Single());
        Assert.Equal(State.Of(@event), State.Of(wire.Send(@event)));
    }

    [Fact]
    public void Source_generated_context_decides_the_names_and_the_event_still_arrives_whole()
    {
        var wire = new Wire(options => options.TypeInfoResolver = Generated.Default);
        var @event = new Mixed(new GoldCard("1", 2), new Basket().Add(1)) { Note = "n" };

        Assert.Equal(State.Of(@event), State.Of(wire.Send(@event)));
        Assert.Contains("Sku", Assert.Throws<ArgumentException>(() => wire.Write(new Sku("unlisted"))).Message);
    }

    [Fact]
    public void Member_that_a_resolver_removes_is_not_written_through_its_field()
    {
        var wire = new Wire(options =>
            options.TypeInfoResolver = options.TypeInfoResolver.WithAddedModifier(contract =>
            {
                if (contract.Type == typeof(Basket))
                {
                    contract.Properties.Clear();
                }
            })
        );

        Assert.Equal("{}", wire.Write(new Basket().Add(1)));
    }

    [Fact]
    public void Constructor_marked_for_json_has_the_last_word() =>
        Assert.Equal(10, new Wire().Read<Attributed>("""{"n":99}""").Number);

    internal sealed record Mixed(Method Method, Basket Basket)
    {
        public string Note { get; init; }
    }

    [JsonSerializable(typeof(Mixed))]
    internal sealed partial class Generated : JsonSerializerContext;

    [JsonPolymorphic(TypeDiscriminatorPropertyName = "kind")]
    [JsonDerivedType(typeof(TaggedCard), "card")]
    private abstract record Tagged;

    private record TaggedCard(int Number) : Tagged;

    private sealed record UnlistedCard() : TaggedCard(0);

    private sealed class Wallet(string owner)
    {
        private readonly List<Method> _methods = [];

        public string Owner { get; } = owner;

        public IReadOnlyList<Method> Methods => _methods;

        public Wallet Add(Method method)
        {
            _methods.Add(method);
            return this;
        }
    }

    private sealed class QuietEntity : Entity;

    /// <summary>Has private fields of every kind that reading sets up again, or that nobody misses.</summary>
    private sealed class WithHelpers : INotifyPropertyChanged
    {
        private readonly object _gate = new();
        private readonly int _limit = 5;
        private readonly List<string> _notes = [];
        private readonly string _upper;
        private readonly Lazy<int> _length;
        private readonly string[] _titles = ["Dr"];
        private string _greeting;
        private char _initial;
        private bool _isClosed;

        public WithHelpers(string name, string language = "en")
        {
            Name = name.Trim();
            Language = language.ToUpperInvariant();
            _upper = name.ToUpperInvariant();
            _length = new Lazy<int>(() => Name.Length);
            FindInitial();
        }

        public event PropertyChangedEventHandler PropertyChanged;

        public string Name { get; }

        public string Language { get; }

        public string Greeting => _greeting ??= $"Hello {_upper} {_length.Value} {_limit} {_isClosed} {_notes.Count}";

        public string Short => $"{_titles[0]} {_initial}";

        public WithHelpers Used()
        {
            PropertyChanged += (_, _) => { };
            _ = Greeting;
            return this;
        }

        public void Close()
        {
            lock (_gate)
            {
                (_isClosed, _greeting) = (true, null);
                _notes.Add("closed");
                PropertyChanged?.Invoke(this, new PropertyChangedEventArgs(null));
            }
        }

        private void FindInitial() => _initial = Name[0];
    }

    [method: JsonConstructor]
    private sealed class Attributed(int number)
    {
        [JsonIgnore]
        private readonly Guid _session = Guid.NewGuid();

        private string _secret;

        [JsonPropertyName("n")]
        public int Number { get; } = Math.Min(number, 10);

        [JsonIgnore]
        public string Secret
        {
            get => $"{_session}{_secret}";
            set => _secret = value;
        }

        [JsonExtensionData]
        public Dictionary<string, object> Extra { get; set; }
    }

    private sealed class ThroughObject : JsonConverter<Method>
    {
        public override void Write(Utf8JsonWriter writer, Method value, JsonSerializerOptions options) =>
            JsonSerializer.Serialize<object>(writer, value, options);

        public override Method Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
            JsonSerializer.Deserialize<Card>(ref reader, options);
    }
}

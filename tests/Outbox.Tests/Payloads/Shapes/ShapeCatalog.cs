using System.Collections.Concurrent;
using System.Collections.Frozen;
using System.Collections.Immutable;
using System.Collections.ObjectModel;
using System.Globalization;
using System.Net;
using System.Net.Mail;
using System.Numerics;
using Outbox.Tests.Payloads.Ordering;

namespace Outbox.Tests.Payloads;

/// <summary>Events that must arrive with every field equal, and with no warning.</summary>
internal static class ShapeCatalog
{
    public static readonly Dictionary<string, object> Events = new()
    {
        ["view of a private list"] = new Basket().Add(2, 1),
        ["parameter that matches no property"] = new Greeted("Ann"),
        ["private constructor and factory"] = Holding(Money.Euros(9.99m)),
        ["id with no public member"] = Holding(new OpaqueId(Guid.NewGuid())),
        ["nullable id with no public member"] = Holding<OpaqueId?>(new OpaqueId(Guid.NewGuid())),
        ["ids whose getter checks"] = Holding<CheckedId[]>([CheckedId.From(4), CheckedId.From(0), default]),
        ["constructor that changes and generates values"] = new Prefixed("7", 3),
        ["constructor that would refuse the value now"] = new Offer(DateTime.MaxValue).Expire(),
        ["setters that check each other"] = Period.Negative(),
        ["hidden state and captured parameters"] = new Tally("t", 3).Bump().Bump(),
        ["field that keeps an earlier value"] = new Discounted(10) { Price = 7 },
        ["getters that throw"] = Holding<Outcome<int>[]>([Outcome<int>.Success(3), Outcome<int>.Failure("no")]),
        ["getter that throws beside a setter"] = new Attempt { Value = 3, Failed = true },
        ["getter that adjusts its field"] = new Titled("Ann"),
        ["history kept by setters and methods"] = new Audited("Ann").Review("Bob").Review("Cy"),
        ["computed member without end"] = new Vector(2),

        ["aggregate"] = new PurchaseShipped(Purchase.Sample()),
        ["aggregate that holds the event"] = Purchase.Sample().DomainEvents.Single(),
        ["aggregate's children"] = new PurchasePaid(7, Purchase.Sample().Lines),
        ["entity with only private state"] = new Buyer("id", "Ann").Verify("4242"),

        ["abstract member"] = Holding<Method>(new Card("4242")),
        ["concrete base member"] = Holding<Card[]>([new GoldCard("1", 9), new Card("2"), null]),
        ["struct behind an interface"] = Holding<IRule>(new Cap(3)),
        ["derived type of another assembly"] = Holding<IRaisesEvents>(new Ticket { Id = 3, Title = "t" }),
        ["generic derived types"] = Holding<List<Method>>([
            new Voucher<int>(1),
            new Voucher<List<Sku>>([new("a")]),
            new Voucher<Channel?[]>([Channel.Shop]),
        ]),
        ["derived types with one short name"] = Holding(
            new Dictionary<string, Method> { ["a"] = new Domestic.Transfer("1"), ["b"] = new Foreign.Transfer("2") }
        ),
        ["object member"] = Holding<object>(Money.Euros(1)),
        ["objects in a list"] = Holding<List<object>>([new Sku("a"), Channel.Shop, null, new Tags(["x"])]),
        ["objects in a dictionary"] = Holding(new Dictionary<string, object> { ["a"] = new Cell(1, 2) }),
        ["smart enum"] = Holding<Tier[]>([Tier.Plus, Tier.Basic]),

        ["struct keys"] = Holding(new Dictionary<Cell, string> { [new(2, 1)] = "b", [new(1, 1)] = "a" }),
        ["record keys"] = Holding<IReadOnlyDictionary<Sku, int>>(new Dictionary<Sku, int> { [new("a")] = 1 }),
        ["tuple keys"] = Holding(ImmutableDictionary<(int, string), int>.Empty.Add((1, "a"), 2)),
        ["stacks"] = Holding(
            (new Stack<int>([1, 2, 3]), new ConcurrentStack<int>([1, 2]), ImmutableStack.Create(1, 2, 3))
        ),
        ["queues"] = Holding((new Queue<int>([1, 2]), ImmutableQueue.Create(1, 2), new LinkedList<int>([2, 1]))),
        ["sorted collections"] = Holding((new SortedSet<int>([2, 1]), new SortedList<int, int> { [2] = 1, [1] = 2 })),
        ["read-only set"] = Holding<IReadOnlySet<int>>(new HashSet<int> { 3, 1, 2 }),
        ["read-only wrappers"] = Holding(
            (
                new ReadOnlyCollection<int>([2, 1]),
                new Dictionary<string, int> { ["a"] = 1 }.AsReadOnly(),
                new ReadOnlyObservableCollection<int>([4, 3])
            )
        ),
        ["frozen collections"] = Holding(
            (FrozenSet.Create(1), new Dictionary<string, int> { ["a"] = 1 }.ToFrozenDictionary())
        ),
        ["grid"] = Holding(
            new[,]
            {
                { 1, 2, 3 },
                { 4, 5, 6 },
            }
        ),
        ["tuple class"] = Holding(Tuple.Create(1, Money.Euros(2))),
        ["own collection"] = Holding(new Tags(["b", "a"])),
        ["list with properties of its own"] = Holding(new Page<int>([1, 2], total: 40)),
        ["collections with comparers"] = new Labels().Add("b").Add("A").Add("C"),

        ["values that JSON has no form for"] = Holding(
            (
                BigInteger.Pow(10, 30),
                IPAddress.IPv6Loopback,
                CultureInfo.InvariantCulture,
                TimeZoneInfo.Utc,
                new MailAddress("ann@example.com", "Ann")
            )
        ),
    };

    private static Holder<T> Holding<T>(T value) => new(value);
}

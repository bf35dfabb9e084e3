using System.ComponentModel.DataAnnotations.Schema;

namespace Outbox.Tests.Payloads.Ordering;

// An ordering domain in the usual style of domain-driven design, written with no thought for serialization.

internal interface INotification;

internal abstract class Entity
{
    [NotCompared]
    private int? _requestedHashCode;

    [NotCompared]
    private List<INotification> _domainEvents;

    private int _id;

    public virtual int Id
    {
        get => _id;
        protected set => _id = value;
    }

    [NotMapped]
    public IReadOnlyCollection<INotification> DomainEvents => _domainEvents?.AsReadOnly();

    public override bool Equals(object obj) => obj is Entity other && other.GetType() == GetType() && other.Id == Id;

    public override int GetHashCode()
    {
        if (!_requestedHashCode.HasValue)
        {
            _requestedHashCode = HashCode.Combine(Id);
        }

        return _requestedHashCode.Value;
    }

    protected void Record(INotification happened) => (_domainEvents ??= []).Add(happened);
}

internal sealed class Address
{
    public Address() { }

    public Address(string street, string zip) => (Street, ZipCode) = (street, zip);

    public string Street { get; private set; }

    public string ZipCode { get; private set; }
}

internal sealed class Line : Entity
{
    private readonly string _product;
    private int _units;

    public Line(int id, string product, decimal price, int units)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(units);
        (Id, _product, Price, _units) = (id, product, price, units);
    }

    public decimal Price { get; private set; }

    public string GetProduct() => _product;

    public int GetUnits() => _units;

    public void Cancel() => _units = 0;
}

internal sealed class Purchase : Entity
{
    private readonly List<Line> _lines;
    private bool _isDraft;

    public Purchase(string userId, Address address)
        : this()
    {
        (Id, Address, Placed) = (7, address, DateTime.UtcNow);
        Record(new PurchaseStarted(this, userId));
    }

    private Purchase() => (_lines, _isDraft) = ([], false);

    public DateTime Placed { get; private set; }

    public Address Address { get; private set; }

    public Buyer Buyer { get; }

    public IReadOnlyCollection<Line> Lines => _lines.AsReadOnly();

    public decimal Total => _isDraft ? 0 : _lines.Sum(line => line.Price * line.GetUnits());

    public static Purchase Sample()
    {
        var purchase = new Purchase("ann", new Address("High St", "N1")) { _isDraft = true };
        purchase._lines.AddRange([new Line(1, "tea", 2.5m, 3), new Line(2, "pot", 20, 1)]);
        purchase._lines[1].Cancel();
        _ = purchase.GetHashCode();
        return purchase;
    }
}

internal abstract class Enumeration(int id, string name)
{
    public int Id { get; private set; } = id;

    public string Name { get; private set; } = name;
}

internal sealed class CardKind(int id, string name) : Enumeration(id, name)
{
    public static readonly CardKind Visa = new(2, "Visa");
}

internal sealed class PaymentCard : Entity
{
    private readonly string _number;
    private readonly DateTime _expires;

    public PaymentCard(string number, DateTime expires, CardKind kind) =>
        (_number, _expires, Kind) = (number, expires, kind);

    private PaymentCard() { }

    public CardKind Kind { get; private set; }

    public bool Matches(string number, DateTime expires) => _number == number && _expires == expires;
}

internal sealed class Buyer : Entity
{
    private readonly List<PaymentCard> _cards = [];

    public Buyer(string identity, string name)
    {
        IdentityGuid = identity ?? throw new ArgumentNullException(nameof(identity));
        Name = name;
    }

    public string IdentityGuid { get; private set; }

    public string Name { get; private set; }

    public IEnumerable<PaymentCard> Cards => _cards.AsReadOnly();

    public BuyerVerified Verify(string number)
    {
        _cards.Add(new PaymentCard(number, new DateTime(2031, 1, 1), CardKind.Visa));
        var verified = new BuyerVerified(this, _cards[^1], 7);
        Record(verified);
        return verified;
    }
}

internal sealed record PurchaseStarted(Purchase Purchase, string UserId) : INotification;

internal sealed class PurchaseShipped(Purchase purchase) : INotification
{
    public Purchase Purchase { get; } = purchase;
}

internal sealed class PurchasePaid(int purchaseId, IEnumerable<Line> lines) : INotification
{
    public int PurchaseId { get; } = purchaseId;

    public IEnumerable<Line> Lines { get; } = lines;
}

internal sealed class BuyerVerified(Buyer buyer, PaymentCard card, int orderId) : INotification
{
    public Buyer Buyer { get; private set; } = buyer;

    public PaymentCard Payment { get; private set; } = card;

    public int PurchaseId { get; private set; } = orderId;
}

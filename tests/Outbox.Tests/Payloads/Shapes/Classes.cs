using System.Collections;

namespace Outbox.Tests.Payloads;

internal sealed record Holder<T>(T Value);

internal sealed class Basket
{
    private readonly List<int> _lines = [];

    public IReadOnlyCollection<int> Lines => _lines.AsReadOnly();

    public Basket Add(params int[] lines)
    {
        _lines.AddRange(lines);
        return this;
    }
}

internal sealed class Greeted
{
    public Greeted(string who) => Name = who;

    private Greeted() { }

    public string Name { get; private set; }
}

internal sealed class Money
{
    private Money(decimal amount, string currency) => (Amount, Currency) = (amount, currency);

    public decimal Amount { get; }

    public string Currency { get; }

    public static Money Euros(decimal amount) => new(amount, "EUR");
}

internal readonly struct OpaqueId(Guid value)
{
    private readonly Guid _value = value;

    public override string ToString() => _value.ToString();
}

/// <summary>As source generators of strongly typed ids write them.</summary>
internal readonly struct CheckedId
{
    private readonly int _value;
    private readonly bool _isInitialized;

    private CheckedId(int value) => (_value, _isInitialized) = (value, true);

    public int Value => _isInitialized ? _value : throw new InvalidOperationException("Not initialized.");

    public static CheckedId From(int value) => new(value);
}

internal abstract class Stamped
{
    private readonly Guid m_id = Guid.NewGuid();
    private readonly long ticks = DateTime.UtcNow.Ticks;

    public Guid Id => m_id;

    public long Created => ticks;

    protected Guid Trace { get; } = Guid.NewGuid();
}

internal sealed class Prefixed : Stamped
{
    public Prefixed(string code, int cents) => (Code, Cents) = ($"ORD-{code}", cents * 100);

    public string Code { get; }

    public int Cents { get; }
}

internal sealed class Offer
{
    public Offer(DateTime expires)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(expires, DateTime.UtcNow);
        Expires = expires;
    }

    public DateTime Expires { get; private set; }

    public Offer Expire()
    {
        Expires = DateTime.UnixEpoch;
        return this;
    }
}

internal sealed class Period
{
    private int _end;
    private int _start;

    public int End
    {
        get => _end;
        set => _end = value > _start ? value : throw new ArgumentException("Too early.");
    }

    public int Start
    {
        get => _start;
        set => _start = value < _end ? value : throw new ArgumentException("Too late.");
    }

    public static Period Negative() => new() { Start = -9, End = -2 };
}

internal sealed class Tally(string name, int step)
{
    private readonly Lock _lock = new();
    private readonly List<int> _history = [];
    private int _count;

    public string Name => name;

    public IEnumerable<int> Even => _history.Where(count => count % 2 == 0);

    public Tally Bump()
    {
        lock (_lock)
        {
            _history.Add(_count += step);
            return this;
        }
    }
}

internal sealed class Discounted
{
    private readonly decimal _original;

    public Discounted(decimal price)
    {
        _original = price;
        Price = price;
    }

    public decimal Price { get; set; }

    public decimal Saved => _original - Price;
}

internal sealed class Outcome<T>
{
    private readonly T _value;
    private readonly string _error;

    private Outcome(T value, string error) => (_value, _error) = (value, error);

    public T Value => _error is null ? _value : throw new InvalidOperationException("It failed.");

    public string Error => _error ?? throw new InvalidOperationException("It succeeded.");

    public static Outcome<T> Success(T value) => new(value, null);

    public static Outcome<T> Failure(string error) => new(default, error);
}

internal sealed record Vector(int X)
{
    public Vector Negated => new(-X);
}

internal abstract record Method;

internal record Card(string Digits) : Method;

internal sealed record GoldCard(string Digits, int Points) : Card(Digits);

internal sealed record Voucher<T>(T Code) : Method;

internal static class Domestic
{
    internal sealed record Transfer(string Account) : Method;
}

internal static class Foreign
{
    internal sealed record Transfer(string Iban) : Method;
}

internal interface IRule;

internal readonly record struct Cap(int Most) : IRule;

internal enum Channel
{
    Web,
    Shop,
}

internal abstract class Tier
{
    public static readonly Tier Basic = new Free();
    public static readonly Tier Plus = new Paid();

    private readonly Func<int, int> _price;

    private Tier(string name, Func<int, int> price) => (Name, _price) = (name, price);

    public string Name { get; }

    public int PriceOf(int seats) => _price(seats);

    private sealed class Free() : Tier("Basic", _ => 0);

    private sealed class Paid() : Tier("Plus", seats => seats * 5);
}

internal readonly record struct Cell(int Row, int Column);

internal sealed record Sku(string Code);

internal sealed class Tags(IEnumerable<string> tags) : IEnumerable<string>
{
    private readonly string[] _tags = [.. tags];

    public IEnumerator<string> GetEnumerator() => _tags.AsEnumerable().GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}

internal sealed class Page<T> : List<T>
{
    public Page(IEnumerable<T> items, int total)
        : base(items) => Total = total;

    public int Total { get; }
}

internal sealed class Labels
{
    private readonly SortedSet<string> _sorted = new(StringComparer.OrdinalIgnoreCase);

    public Dictionary<string, int> Counts { get; } = new(StringComparer.OrdinalIgnoreCase);

    public IReadOnlyCollection<string> Sorted => _sorted;

    public Labels Add(string label)
    {
        Counts[label] = label.Length;
        _sorted.Add(label);
        return this;
    }
}

internal sealed class Node
{
    public required string Name { get; init; }

    public Node Parent { get; set; }

    public List<Node> Children { get; } = [];

    public Dictionary<string, Node> ByName { get; } = [];

    public Node Add(string name)
    {
        var child = new Node { Name = name, Parent = this };
        Children.Add(ByName[name] = child);
        return child;
    }
}

internal sealed class Titled(string name)
{
    private readonly string _name = name;

    public string Name => $"Dr {_name}";
}

internal sealed class Audited
{
    private readonly List<string> _trail;
    private string _status;
    private string _previous;
    private int _changes;

    public Audited(string author)
    {
        Author = author;
        _trail = [author];
    }

    public string Author { get; }

    public string Status
    {
        get => _status;
        set
        {
            _previous = _status;
            _status = value;
            _changes++;
        }
    }

    public Audited Review(string reviewer)
    {
        _trail.Add(reviewer);
        Status = $"{_previous}{_changes} seen by {reviewer}";
        return this;
    }
}

/// <summary>Its getter throws after a failure, though it has a setter.</summary>
internal sealed class Attempt
{
    private int _value;

    public bool Failed { get; set; }

    public int Value
    {
        get => Failed ? throw new InvalidOperationException("It failed.") : _value;
        set => _value = value;
    }
}

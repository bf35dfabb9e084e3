using System.Collections.Specialized;
using System.Text.Json.Serialization;

namespace Outbox.Tests.Payloads;

public sealed class LossTests
{
    private const string Secret = "s3cret";

    private static readonly Dictionary<string, object> Lossy = new()
    {
        ["Holder<Object>.Value holds a String that comes back as a JsonElement"] = new Holder<object>(Secret),
        ["Holder<HashSet<String>>.Value comes back without its comparer"] = new Holder<HashSet<string>>(
            new([Secret], StringComparer.OrdinalIgnoreCase)
        ),
        ["Priced._rule is not stored, because Func<Int32> is not data"] = new Priced(() => 1),
        ["Holder<IComparable>.Value cannot be read back"] = new Holder<IComparable>(Secret),
        ["Holder<NameValueCollection>.Value cannot be read back"] = new Holder<NameValueCollection>(
            new() { [Secret] = "v" }
        ),
        ["Holder<Exception>.Value "] = new Holder<Exception>(Record.Exception(() => int.Parse(Secret, provider: null))),
        ["Holder<Method> is stored with only the public members"] = new Holder<Method>(new Deferred(() => { })),
    };

    public static TheoryData<string> Warnings => [.. Lossy.Keys];

    [Theory]
    [MemberData(nameof(Warnings))]
    public void What_cannot_come_back_is_accepted_and_reported_without_its_value(string expected)
    {
        var wire = new Wire();

        wire.Write(Lossy[expected]);

        Assert.Contains(expected, string.Concat(wire.Losses));
        Assert.DoesNotContain(Secret, string.Concat(wire.Losses));
    }

    [Fact]
    public void Loss_is_found_when_a_later_event_first_has_it()
    {
        var wire = new Wire();
        wire.Write(new Holder<object>(new Sku("a")));
        Assert.Empty(wire.Losses);

        wire.Write(new Holder<object>(1));

        Assert.Contains("holds a Int32", Assert.Single(wire.Losses));
    }

    [Fact]
    public void Refusal_names_its_own_cause_and_not_the_depth_limit()
    {
        (object Event, string Cause)[] refused =
        [
            (new Holder<Type>(typeof(int)), "'System.Type' instances is not supported. Path: $.Value"),
            (new Holder<IEnumerable<int>>(Enumerable.Range(0, 1).Select(zero => 1 / zero)), "divide by zero"),
            (new Colliding(1, 2), "collides with another property"),
        ];

        Assert.All(refused, each =>
        {
            var message = Assert.Throws<ArgumentException>(() => new Wire().Write(each.Event)).Message;
            Assert.Contains(each.Cause, message);
            Assert.DoesNotContain("depth", message);
        });
    }

    internal sealed class Priced(Func<int> rule)
    {
        private readonly Func<int> _rule = rule;

        public int Evaluate() => _rule();
    }

    private sealed record Deferred(Action Pay) : Method;

    private sealed record Colliding(int A, [property: JsonPropertyName("A")] int B);
}

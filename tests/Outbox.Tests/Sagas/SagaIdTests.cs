using System.Globalization;
using Outbox.Sagas;

namespace Outbox.Tests.Sagas;

/// <summary>Open sagas are found by these texts, so a change here is a change to stored data.</summary>
public sealed class SagaIdTests
{
    private const string Uuid = "0198c0de-0000-7000-8000-00000000abcd";

    public static TheoryData<object, string> Ids { get; } =
        new()
        {
            { "Order-1", "Order-1" },
            { 0, "0" },
            { -42L, "-42" },
            { 1.50m, "1.5" },
            { 2.5, "2.5" },
            { 'x', "x" },
            { Guid.Parse(Uuid), Uuid },
            { DayOfWeek.Monday, "Monday" },
            { new byte[] { 1, 0xAB }, "01ab" },
            { new DateOnly(2030, 1, 31), "2030-01-31" },
            { new DateTimeOffset(2030, 1, 31, 2, 0, 0, TimeSpan.FromHours(1)), "2030-01-31T01:00:00" },
            { new OrderId(Guid.Parse(Uuid)), Uuid },
            { new PlainWrapper(7), "7" },
            { new OwnText(7), "no-7" },
            { ("a,b", 1), @"a\,b,1" },
            { new Line(new OrderId(Guid.Parse(Uuid)), 2), $"{Uuid},2" },
            { new { Shop = "x", Number = 3 }, "x,3" },
        };

    public static TheoryData<object, string> Refused { get; } =
        new()
        {
            { Guid.Empty, "is empty" },
            { default(OrderId), "is empty" },
            { ("a", (string)null), "is empty" },
            { new string('x', 513), "the limit is 512" },
            { "a\0", "NUL" },
            {
                new List<int> { 1 },
                "cannot be an id"
            },
            { new Order(), "The type Order cannot be an id" },
            { new object(), "cannot be an id" },
        };

    [Theory]
    [MemberData(nameof(Ids), DisableDiscoveryEnumeration = true)]
    public void Id_has_the_same_text_in_every_culture(object id, string expected)
    {
        var (before, odd) = (CultureInfo.CurrentCulture, (CultureInfo)CultureInfo.InvariantCulture.Clone());
        (odd.NumberFormat.NumberDecimalSeparator, odd.NumberFormat.NegativeSign) = (",", "\u2212");
        CultureInfo.CurrentCulture = odd;
        try
        {
            Assert.Equal(expected, SagaIds.ToText(id, null));
        }
        finally
        {
            CultureInfo.CurrentCulture = before;
        }
    }

    [Theory]
    [MemberData(nameof(Refused), DisableDiscoveryEnumeration = true)]
    public void Id_that_would_merge_sagas_or_cannot_be_stored_is_refused(object id, string expected) =>
        Assert.Contains(expected, Assert.Throws<ArgumentException>(() => SagaIds.ToText(id, null)).Message);

    private readonly record struct OrderId(Guid Value)
    {
        public bool IsEmpty => Value == Guid.Empty;
    }

    private sealed record Line(OrderId Order, int Number);

    private sealed class PlainWrapper(int number)
    {
        public int Number => number;
    }

    private sealed record OwnText(int Number)
    {
        public override string ToString() => $"no-{Number}";
    }
}

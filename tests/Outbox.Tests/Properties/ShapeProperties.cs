using System.Collections.Immutable;
using System.Collections.ObjectModel;
using System.Reflection;
using CsCheck;
using Microsoft.Extensions.DependencyInjection;
using Outbox.Tests.Payloads;

namespace Outbox.Tests.Properties;

/// <summary>Nests class shapes within each other, so that every way to hold a value meets every other.</summary>
public abstract class ShapeProperties(StoreKind kind) : StoreTest(kind)
{
    private static readonly MethodInfo[] Shapes =
    [
        .. typeof(Wrap).GetMethods(BindingFlags.Public | BindingFlags.Static).OrderBy(method => method.Name),
    ];

    private static readonly Gen<(Type Type, object First, object Second)> Leaves = Gen.OneOf(
        Pair(Gen.Int),
        Pair(Gen.String[Gen.Char.AlphaNumeric, 0, 6]),
        Pair(Gen.Enum<Channel>()),
        Pair(Gen.Guid.Select(id => new OpaqueId(id))),
        Pair(Gen.Decimal.Select(Money.Euros)),
        Pair(Gen.Int.Select(CheckedId.From)),
        Pair(Gen.Int.Select(points => (Card)new GoldCard("1", points)))
    );

    public sealed class OnPostgreSql() : ShapeProperties(StoreKind.PostgreSql);

    public sealed class OnSqlite() : ShapeProperties(StoreKind.Sqlite);

    [Fact]
    public async Task Event_of_any_composed_shape_is_read_as_it_was_raised()
    {
        var app = Build(host: host => host.Services.AddOutboxTesting());
        var tester = Own(await OutboxTester.StartAsync<ShopDb>(app.Services));
        var reader = new Wire();
        var nestings = Gen.Int[0, Shapes.Length - 1].Select(index => Shapes[index]).Array[1, 4];

        await Gen.Select(Leaves, nestings)
            .CheckAsync(200, async sample =>
            {
                var (type, first, second) = sample.Item1;
                foreach (var shape in sample.Item2)
                {
                    var wrap = shape.MakeGenericMethod(type);
                    type = wrap.ReturnType;
                    (first, second) = (wrap.Invoke(null, [first, second]), wrap.Invoke(null, [second, first]));
                }

                var @event = Activator.CreateInstance(typeof(Holder<>).MakeGenericType(type), first);
                var id = await app.RaiseAsync(@event);
                var stored = await app.Admin.GetEventAsync(id);

                tester.AssertEventsArriveWhole();
                Assert.Equal(State.Of(@event), State.Of(reader.Read(stored.Data, @event.GetType())));
            });
    }

    private static Gen<(Type, object, object)> Pair<T>(Gen<T> values) =>
        Gen.Select(values, values, (first, second) => (typeof(T), (object)first, (object)second));

    private static class Wrap
    {
        public static Holder<(T, T)> Record<T>(T a, T b) => new((a, b));

        public static Arrayed<T> Array<T>(T a, T b) => new([a, b]);

        public static Stack<T> Stack<T>(T a, T b) => new([a, b]);

        public static ImmutableList<T> Immutable<T>(T a, T b) => [a, b];

        public static ReadOnlyCollection<T> ReadOnly<T>(T a, T b) => new([a, b]);

        public static Dictionary<Cell, T> Keyed<T>(T a, T b) => new() { [new(2, 0)] = a, [new(1, 0)] = b };

        public static Page<T> Paged<T>(T a, T b) => new([a, b], 9);

        public static List<Outcome<T>> Guarded<T>(T a, T b) => [Outcome<T>.Success(a), Outcome<T>.Success(b)];

        public static Viewed<T> View<T>(T a, T b) => new(a, b);

        public static Swapped<T> Constructor<T>(T a, T b) => new(a, b);

        public static Concealed<T> Struct<T>(T a, T b) =>
            new(
                new[,]
                {
                    { a, b },
                }
            );

        public static List<IPart<T>> Interface<T>(T a, T b) => [new Swapped<T>(a, b)];

        public static Part<T> BaseClass<T>(T a, T b) => new LargerPart<T>(a, b);
    }

    private interface IPart<T>;

    private sealed record Arrayed<T>(T[] Items);

    private class Part<T>(T inherited)
    {
        protected T Inherited { get; } = inherited;
    }

    private sealed class LargerPart<T>(T a, T b) : Part<T>(a)
    {
        public T Own { get; private set; } = b;
    }

    private sealed class Swapped<T> : IPart<T>
    {
        public Swapped(T first, T second) => (First, Second) = (second, first);

        public T First { get; }

        public T Second { get; }
    }

    private sealed class Viewed<T>(T a, T b)
    {
        private readonly List<T> _items = [a, b];

        public IReadOnlyList<T> Items => _items.AsReadOnly();
    }

    private readonly struct Concealed<T>(T[,] grid)
    {
        public override string ToString() => $"{grid.Length}";
    }
}

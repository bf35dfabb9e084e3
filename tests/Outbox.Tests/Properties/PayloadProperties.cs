using System.Collections.Concurrent;
using CsCheck;

namespace Outbox.Tests.Properties;

public abstract class PayloadProperties(StoreKind kind) : StoreTest(kind)
{
    private static readonly Gen<string> Storable = Gen.OneOf(
            Gen.Int[1, 127].Select(char.ConvertFromUtf32),
            Gen.Int[128, 0x10FFFF].Where(System.Text.Rune.IsValid).Select(char.ConvertFromUtf32),
            Gen.OneOf(
                "\\u0000",
                "\"",
                "'",
                "\\",
                "@p0",
                "$1",
                ";",
                "outbox.events",
                "null",
                "1e5",
                "{}",
                "\uFEFF",
                "\uFFFF",
                "\u2028"
            )
        )
        .Array[1, 12]
        .Select(parts => string.Concat(parts));

    private static readonly Gen<string> Text = Gen.OneOf(
        Storable,
        Storable.Select(text => $"{text}\0{text}"),
        Gen.OneOf<string>("", (string)null)
    );

    private static readonly Gen<Sample> Samples = Gen.Select(
        Text,
        Gen.Long,
        Gen.OneOf(Gen.Double, Gen.OneOf(double.NaN, double.NegativeInfinity, double.Epsilon, double.MaxValue)),
        Gen.Decimal,
        Gen.DateTimeOffset,
        Gen.Enum<DayOfWeek>(),
        Gen.Byte.Array[0, 20].Select(Convert.ToBase64String),
        (text, whole, real, money, time, day, bytes) =>
            new Sample(text, whole, real, money, time, day, new Inner(bytes, time.Offset))
    );

    public sealed class OnPostgreSql() : PayloadProperties(StoreKind.PostgreSql);

    public sealed class OnSqlite() : PayloadProperties(StoreKind.Sqlite);

    [Fact]
    public async Task Payload_key_and_headers_reach_the_handler_unchanged()
    {
        var seen = new ConcurrentDictionary<Guid, (Sample, string, string, string)>();
        var app = await StartAsync(outbox =>
            outbox
                .On<Sample>()
                .Do("look", (e, context) =>
                    seen[context.EventId] = (e, context.Key, context.CorrelationId, context.Headers[context.Key])
                )
        );

        // One event and several travel in statements of different shapes.
        await Gen.OneOf(Gen.Select(Samples, Storable).Array[1], Gen.Select(Samples, Storable).Array[2, 40])
            .CheckAsync(30, async save =>
            {
                var db = app.NewContext();
                var ids = Array.ConvertAll(save, each => db.Raise(
                        each.Item1,
                        new RaiseOptions
                        {
                            Key = each.Item2,
                            CorrelationId = each.Item2,
                            Headers = new Dictionary<string, string> { [each.Item2] = each.Item2 },
                        }
                    ));
                await db.SaveChangesAsync();
                await Wait.UntilAsync(() => ids.All(seen.ContainsKey));

                Assert.Equal(
                    save.Select(each => (each.Item1, each.Item2, each.Item2, each.Item2)),
                    ids.Select(id => seen[id])
                );
                Assert.All(ids, id => Assert.Equal(seen[id].Item1.Inner.Offset, seen[id].Item1.Time.Offset));
            });
    }

    private sealed record Sample(
        string Text,
        long Whole,
        double Real,
        decimal Money,
        DateTimeOffset Time,
        DayOfWeek Day,
        Inner Inner
    );

    private sealed record Inner(string Text, TimeSpan Offset);
}

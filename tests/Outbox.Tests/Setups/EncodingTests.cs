using System.Collections.Concurrent;

namespace Outbox.Tests.Setups;

/// <summary>Databases that do not keep their text as UTF-8.</summary>
public abstract class EncodingTests(StoreKind kind, string encoding) : StoreTest(kind)
{
    public sealed class OnLatin1() : OnSingleBytes("LATIN1");

    public sealed class OnWindows1252() : OnSingleBytes("WIN1252")
    {
        [Fact]
        public async Task Event_with_a_byte_that_is_no_character_holds_up_no_other()
        {
            var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"), ShopShorthand.AddHealthChecks);

            await Db.ExecuteAsync("select outbox.raise('OrderPlaced', json_build_object('Note', chr(129)))");
            await app.PlaceAsync(3);
            await Db.WaitForCountAsync(3, "outbox.requests where state = 'succeeded'");
            await Db.ExecuteAsync((await app.HealthDescriptionAsync()).Split("or the event: ")[1]);

            await Db.WaitUntilIdleAsync();
        }
    }

    public sealed class OnUtf16Sqlite() : EncodingTests(StoreKind.Sqlite, "UTF-16");

    public abstract class OnSingleBytes(string encoding) : EncodingTests(StoreKind.PostgreSql, encoding)
    {
        [Fact]
        public async Task Characters_that_the_database_lacks_are_escaped_in_errors_and_progress()
        {
            var reported = new Signal();
            var app = await StartAsync(outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Handle("h", async (_, context, ct) =>
                    {
                        context.ReportProgress(0.5, "é → b");
                        await reported.WaitAsync(ct);
                        throw new PermanentException("é → b");
                    })
            );

            await app.PlaceAsync(1);
            await Db.WaitForCountAsync(1, @"outbox.requests where progress_message = 'é \u2192 b'");
            reported.Set();
            await Db.WaitUntilIdleAsync();

            Assert.Equal(
                @"The error is permanent: é \u2192 b",
                await Db.LineAsync("select reason from outbox.dead_requests")
            );
        }
    }

    [Fact]
    public async Task Payload_and_headers_arrive_whatever_characters_they_hold()
    {
        const string Text = "é → 甲 😀 € \u0081";
        var arrived = new ConcurrentQueue<string>();
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("h", (e, context) => arrived.Enqueue($"{e.Note}|{context.Headers["note"]}|{context.Key}"))
        );

        await app.RaiseAsync(
            new OrderPlaced(1, Text),
            new RaiseOptions
            {
                Key = "é",
                Headers = new Dictionary<string, string> { ["note"] = Text },
            }
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal([$"{Text}|{Text}|é"], arrived);
    }

    [Fact]
    public async Task Error_that_is_cut_short_is_recorded()
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("h", (_, _) => throw new PermanentException(new string('x', 20_000)))
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Contains(new string('x', 16_000), await Db.LineAsync("select last_error from outbox.dead_requests"));
    }

    [Fact]
    public async Task Every_kind_of_work_runs() =>
        await EveryKindOfWork.AssertRunsAsync(await StartAsync(EveryKindOfWork.Subscribe), Db);

    protected override async Task<TestDatabase> CreateDatabaseAsync()
    {
        var database = await TestDatabase.CreateAsync(
            Kind,
            options: $"encoding '{encoding}' locale 'C' template template0"
        );
        if (Kind == StoreKind.Sqlite)
        {
            await database.ExecuteAsync(
                $"pragma encoding = '{encoding}'; pragma journal_mode = wal; create table first (id); drop table first"
            );
            Assert.StartsWith(encoding, await database.LineAsync("pragma encoding"));
        }

        return database;
    }
}

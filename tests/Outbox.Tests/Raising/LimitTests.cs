using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Raising;

public abstract class LimitTests(StoreKind kind) : StoreTest(kind)
{
    private const int PayloadLimit = 8 * 1024 * 1024;
    private const string Letters64 = "abcdefghabcdefghabcdefghabcdefghabcdefghabcdefghabcdefghabcdefgh";
    private const string Letters512 =
        Letters64 + Letters64 + Letters64 + Letters64 + Letters64 + Letters64 + Letters64 + Letters64;

    public sealed class OnPostgreSql() : LimitTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : LimitTests(StoreKind.Sqlite);

    [Fact]
    public async Task Each_limit_is_refused_by_name_and_leaves_the_transaction_usable()
    {
        var (tooLong, small) = (Letters512 + "x", new OrderPlaced(1));
        (object Event, RaiseOptions Options, string Message)[] refused =
        [
            (OfSize(PayloadLimit + 1), null, "limit of 8388608 bytes"),
            (new Endless(Enumerable.Repeat("more", int.MaxValue)), null, "limit of 8388608 bytes"),
            (Chain(65), null, "depth limit of 64"),
            (new Callback(() => { }), null, "'System.Action' instances is not supported. Path: $.Run"),
            (new OverlongName(), null, "512"),
            (small, new() { Key = tooLong }, "Key has 513 characters, and the limit is 512"),
            (small, new() { CorrelationId = tooLong }, "CorrelationId has 513 characters, and the limit is 512"),
            (small, new() { IdempotencyKey = tooLong }, "IdempotencyKey has 513 characters, and the limit is 512"),
            (small, new() { Headers = new Dictionary<string, string> { [tooLong] = "v" } }, "the limit is 512"),
            (small, new() { Headers = new Dictionary<string, string> { ["h"] = new('é', 32 * 1024) } }, "64 KiB"),
            (small, new() { Headers = new Dictionary<string, string> { ["h"] = "a\0" } }, "NUL"),
            (small, new() { Key = "a\0" }, "NUL"),
            (small, new() { Key = "\ud800" }, "surrogate"),
            (small, new() { Delay = TimeSpan.MaxValue }, "100 years"),
        ];
        var db = (await StartProducerAsync()).NewContext();
        await using var transaction = await db.Database.BeginTransactionAsync();
        db.Add(new Order());
        await db.SaveChangesAsync();

        Assert.All(refused, each =>
            Assert.Contains(
                each.Message,
                Assert.Throws<ArgumentException>(() => db.Raise(each.Event, each.Options)).Message
            )
        );
        db.Raise(small);
        await db.SaveChangesAsync();
        await transaction.CommitAsync();

        Assert.Equal((1, 1), await Db.StoredAsync());
    }

    [Fact]
    public async Task Events_right_at_each_limit_are_handled()
    {
        var app = await StartAsync(outbox =>
        {
            outbox.On<OrderPlaced>().Do("size", configure: h => h.Ordered = true);
            outbox.On<Link>().Do("depth");
            outbox.On<LongestName>().Do(Letters512);
        });

        // Three bytes for each character, and no run that an index could compress.
        var wide = string.Concat(Enumerable.Range(0, 512).Select(i => (char)(0x4E00 + (i * 7919 % 20_000))));
        var headers = new Dictionary<string, string> { ["h"] = new('x', (64 * 1024) - """{"h":""}""".Length) };

        await app.RaiseAsync(
            OfSize(PayloadLimit),
            new RaiseOptions
            {
                Key = wide,
                CorrelationId = wide,
                IdempotencyKey = wide,
                Headers = headers,
                Priority = int.MinValue,
            }
        );
        await app.RaiseAsync(Chain(64), new RaiseOptions { Priority = int.MaxValue });
        await app.RaiseAsync(new LongestName());
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["size|succeeded|0", "depth|succeeded|0", $"{Letters512}|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Payload_limit_can_be_changed()
    {
        var db = (
            await StartProducerAsync(outbox => outbox.Configure(options => options.MaxPayloadBytes = 1024))
        ).NewContext();

        db.Raise(OfSize(1024));

        Assert.Contains("limit of 1024 bytes", Assert.Throws<ArgumentException>(() => db.Raise(OfSize(1025))).Message);
    }

    [Fact]
    public async Task Entity_event_over_a_limit_fails_the_save_and_leaves_the_transaction_usable()
    {
        var db = (await StartProducerAsync()).NewContext();
        await using var transaction = await db.Database.BeginTransactionAsync();
        var ticket = db.Add(new Ticket().Raise(Chain(65))).Entity;

        await Assert.ThrowsAsync<ArgumentException>(() => db.SaveChangesAsync());
        ticket.ClearRaisedEvents();
        await db.SaveChangesAsync();
        await transaction.CommitAsync();

        Assert.Equal((1, 0), (await Db.CountAsync("tickets"), await Db.CountAsync("outbox.events")));
    }

    private static OrderPlaced OfSize(int bytes) =>
        new(1, new string('x', bytes - """{"Number":1,"Note":""}""".Length));

    private static Link Chain(int depth) => depth == 0 ? null : new Link { Next = Chain(depth - 1) };

    private sealed class Link
    {
        public Link Next { get; set; }
    }

    private sealed record Callback(Action Run);

    private sealed record Endless(IEnumerable<string> Items);

    [EventName(Letters512)]
    private sealed record LongestName;

    [EventName(Letters512 + "x")]
    private sealed record OverlongName;
}

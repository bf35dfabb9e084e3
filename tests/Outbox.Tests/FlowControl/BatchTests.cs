using System.Collections.Concurrent;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.FlowControl;

public abstract class BatchTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<int[]> _batches = new();

    public sealed class OnPostgreSql() : BatchTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : BatchTests(StoreKind.Sqlite);

    [Fact]
    public async Task Batch_waits_to_fill_without_holding_a_slot_and_is_released_at_shutdown()
    {
        var app = await StartAsync(outbox =>
            outbox
                .Configure(o => o.Workers = 1)
                .On<OrderPlaced>()
                .Do("single")
                .HandleBatch("batched", Record, h => (h.BatchSize, h.BatchWait) = (4, TimeSpan.FromHours(1)))
        );

        await app.PlaceAsync(10);
        await Db.WaitForCountAsync(18, "outbox.requests where state = 'succeeded'");
        await app.StopAsync();

        Assert.Equal(
            [
                [1, 2, 3, 4],
                [5, 6, 7, 8],
            ],
            _batches
        );
        Assert.Equal(2, await Db.CountAsync("outbox.requests where state = 'pending' and errors = 0"));
    }

    [Fact]
    public async Task Part_filled_batch_runs_when_its_wait_is_over()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().HandleBatch("batched", Record));

        await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            [
                [1, 2, 3],
            ],
            _batches
        );
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task One_bad_event_fails_alone_and_the_rest_commit_once(bool throws)
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .HandleBatch<Importer>(h =>
                {
                    h.RetryAtOnce(maxErrors: 2);
                    (h.Transactional, h.BatchSize, h.BatchWait) = (true, 8, TimeSpan.FromHours(1));
                })
        );

        await app.RaiseAllAsync(
            Enumerable
                .Range(1, 8)
                .Select(number => new OrderPlaced(
                    number,
                    number != 6 ? null
                        : throws ? "throw"
                        : "fail"
                ))
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["1", "2", "3", "4", "5", "7", "8"], await Db.LinesAsync("select number from orders order by 1"));
        Assert.Equal(7, await Db.CountAsync("outbox.events where name = 'OrderShipped'"));
        Assert.Equal("6|2", await Db.LineAsync("select data ->> 'Number', errors from outbox.dead_requests"));
        Assert.Equal(7, await Db.CountAsync("outbox.requests where state = 'succeeded' and errors = 0"));
    }

    [Fact]
    public async Task Middleware_and_predicates_see_each_event_of_a_batch_with_its_own_outcome()
    {
        var seen = new ConcurrentQueue<string>();
        var app = await StartAsync(outbox =>
            outbox
                .Use(
                    async (context, next, _) =>
                    {
                        await Task.Yield();
                        var number = ((OrderPlaced)context.Event).Number;
                        var error = number == 2 ? null : await Xunit.Record.ExceptionAsync(next);
                        seen.Enqueue($"{number} {error?.Message ?? "fine"}");
                    }
                )
                .On<OrderPlaced>()
                .Where(e => e.Number != 1)
                .HandleBatch("batched", (batch, token) =>
                {
                    batch[0].Fail(new IOException("refused"));
                    return Record(batch, token);
                })
        );

        await app.PlaceAsync(4);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            [
                [3, 4],
            ],
            _batches
        );
        Assert.Equal(["2 fine", "3 refused", "4 fine"], seen.Order());
    }

    [Fact]
    public async Task Ordered_batch_has_one_event_of_each_key()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .HandleBatch("batched", Record, h => (h.Ordered, h.BatchWait) = (true, TimeSpan.Zero))
        );

        await app.PlaceAsync(9, e => new RaiseOptions { Key = $"k{e.Number % 3}" });
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            [
                [1, 2, 3],
                [4, 5, 6],
                [7, 8, 9],
            ],
            _batches
        );
    }

    [Fact]
    public async Task Event_that_hangs_its_batch_costs_its_neighbours_one_error()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .HandleBatch(
                    "batched",
                    (batch, token) =>
                        batch.Any(item => item.Event.Number == 2)
                            ? Task.Delay(Timeout.Infinite, token)
                            : Task.CompletedTask,
                    h =>
                    {
                        h.RetryAtOnce(maxErrors: 2);
                        h.Timeout = TimeSpan.FromMilliseconds(300);
                    }
                )
        );

        await app.PlaceAsync(3);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["succeeded|1", "dead|2", "succeeded|1"],
            await Db.LinesAsync("select state, errors from outbox.requests order by id")
        );
    }

    [Fact]
    public async Task Batch_that_asks_to_be_retried_later_is_not_split()
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .HandleBatch("batched", async (batch, token) =>
                {
                    await Record(batch, token);
                    throw new RetryAfterException(TimeSpan.FromHours(1));
                })
        );

        await app.PlaceAsync(4);
        await Db.WaitForCountAsync(4, "outbox.attempts");

        Assert.Equal(
            [
                [1, 2, 3, 4],
            ],
            _batches
        );
    }

    [Fact]
    public async Task Batch_that_is_too_large_to_fill_does_not_wait()
    {
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().HandleBatch("batched", Record, h => h.BatchWait = TimeSpan.FromHours(1))
        );

        await app.RaiseAllAsync(
            Enumerable.Range(1, 10).Select(number => new OrderPlaced(number, new string('x', 7_000_000)))
        );

        await Db.WaitForCountAsync(10, "outbox.requests where state = 'succeeded'");
    }

    private Task Record(Batch<OrderPlaced> batch, CancellationToken token)
    {
        _batches.Enqueue([.. batch.Select(item => item.Event.Number)]);
        return Task.CompletedTask;
    }

    private sealed class Importer(ShopDb db) : IBatchHandler<OrderPlaced>
    {
        public async Task HandleAsync(Batch<OrderPlaced> batch, CancellationToken cancellationToken)
        {
            Assert.Same(db, batch.Services.GetRequiredService<ShopDb>());
            foreach (var item in batch)
            {
                db.Add(new Order { Number = item.Event.Number });
                db.Raise(new OrderShipped(item.Event.Number));
                await db.SaveChangesAsync(cancellationToken);
                if (item.Event.Note is { } how)
                {
                    item.Fail(how == "fail" ? new IOException() : throw new IOException());
                }
            }
        }
    }
}

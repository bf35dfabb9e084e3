namespace Outbox.Tests.Administration;

public abstract class RetentionTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : RetentionTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : RetentionTests(StoreKind.Sqlite);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Only_finished_work_is_deleted_and_an_event_stays_while_a_request_needs_it(bool deadExpire)
    {
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Do("fine")
                .Handle("varied", (e, _, _) => e.Number switch
                    {
                        1 => throw new PermanentException("dead"),
                        2 => throw new RetryAfterException(TimeSpan.FromDays(100)),
                        _ => Task.CompletedTask,
                    })
        );
        await app.PlaceAsync(4, e => new RaiseOptions { Delay = e.Number == 3 ? TimeSpan.FromDays(100) : null });
        await app.RaiseAsync(new OrderShipped(5));
        await Db.WaitForCountAsync(6, "outbox.requests where state = 'succeeded' or errors > 0");
        await app.Admin.PauseAsync("varied");
        await app.RaiseAsync(new OrderPlaced(6));
        await Db.WaitForCountAsync(5, "outbox.requests where state = 'succeeded'");
        await Db.AdvanceClockAsync(TimeSpan.FromDays(6));
        await app.RaiseAsync(new OrderShipped(7));
        await Db.WaitForCountAsync(0, "outbox.events where processed_at is null");
        await app.StopAsync();
        await Db.AdvanceClockAsync(TimeSpan.FromDays(2));

        await StartAsync(outbox =>
            outbox.Configure(o => o.DeadRetention = deadExpire ? TimeSpan.FromDays(7) : o.DeadRetention)
        );
        await Db.WaitForCountAsync(0, "outbox.requests where state = 'succeeded'");

        string[] expected = ["1|dead", "2|pending", "3|pending", "3|pending", "6|pending", "7|"];
        Assert.Equal(
            expected.Skip(deadExpire ? 1 : 0),
            await Db.LinesAsync(
                "select e.data ->> 'Number', r.state from outbox.events e left join outbox.requests r on r.event_id = "
                    + "e.id order by 1"
            )
        );
        Assert.Equal(deadExpire ? 1 : 2, await Db.CountAsync("outbox.attempts"));
    }

    [Fact]
    public async Task Three_nodes_delete_a_large_history_under_load_without_an_error()
    {
        var runs = 0;
        void Subscribe(OutboxBuilder outbox) =>
            Enumerable
                .Range(1, 5)
                .ToList()
                .ForEach(n => outbox.On<OrderPlaced>().Do($"h{n}", (_, _) => Interlocked.Increment(ref runs)));
        var first = await StartAsync(Subscribe);
        await first.PlaceAsync(20_000);
        await Wait.UntilAsync(() => runs == 100_000);
        await first.StopAsync();

        var nodes = await Task.WhenAll(
            Enumerable
                .Range(0, 3)
                .Select(_ => StartAsync(outbox => Subscribe(outbox.Configure(o => o.Retention = TimeSpan.Zero))))
        );
        var raised = 0;
        await Wait.UntilAsync(async () =>
        {
            await nodes[raised++ % 3].PlaceAsync(10);
            return await Db.CountAsync("outbox.events") < 500;
        });
        await Db.WaitForCountAsync(0, "outbox.events");

        Assert.Equal(100_000 + (raised * 50), runs);
        Assert.DoesNotContain(nodes.SelectMany(node => node.Logs), line =>
            line.Contains("round failed", StringComparison.Ordinal)
        );
    }
}

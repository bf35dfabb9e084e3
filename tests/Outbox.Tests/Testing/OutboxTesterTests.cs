using Microsoft.Data.Sqlite;
using Microsoft.EntityFrameworkCore;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Testing;

public abstract class OutboxTesterTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : OutboxTesterTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : OutboxTesterTests(StoreKind.Sqlite)
    {
        [Fact]
        public async Task Works_on_an_in_memory_database_with_no_host()
        {
            await using var connection = new SqliteConnection("Data Source=:memory:");
            await connection.OpenAsync();
            await using var services = new ServiceCollection()
                .AddDbContext<ShopDb>(o =>
                    o.UseSqlite(connection)
                        .ConfigureWarnings(w =>
                            w.Ignore(
                                Microsoft.EntityFrameworkCore.Diagnostics.CoreEventId.ManyServiceProvidersCreatedWarning
                            )
                        )
                )
                .AddOutbox<ShopDb>(outbox =>
                    outbox.UseSqlite().On<OrderPlaced>().Do("h", configure: h => h.Transactional = true)
                )
                .AddOutboxTesting()
                .BuildServiceProvider();
            await using var tester = await OutboxTester.StartAsync<ShopDb>(services);
            var db = services.GetRequiredService<ShopDb>();
            db.Raise(new OrderPlaced(1));
            await db.SaveChangesAsync();

            Assert.Equal(
                "h on OrderPlaced, attempt 1: succeeded",
                $"{(await tester.RunUntilIdleAsync()).Runs.Single()}"
            );
        }

        [Fact]
        public void Context_and_batch_can_be_built_without_a_database()
        {
            var context = OutboxTester.CreateContext(
                new OrderPlaced(1),
                new RaiseOptions
                {
                    Key = "k",
                    Headers = new Dictionary<string, string> { ["tenant"] = "t" },
                },
                attempt: 3
            );
            var batch = OutboxTester.CreateBatch([new OrderPlaced(1), new OrderPlaced(2)]);
            batch[1].Fail(new IOException("refused"));

            Assert.Equal(
                ("OrderPlaced", "k", "t", 3),
                (context.EventName, context.Key, context.Headers["tenant"], context.Attempt)
            );
            Assert.Equal([null, "refused"], batch.Select(item => item.Error?.Message));
        }
    }

    [Fact]
    public async Task Nothing_runs_until_asked_and_then_the_whole_chain_does()
    {
        var (app, tester) = await StartTesterAsync(outbox =>
        {
            outbox
                .On<OrderPlaced>()
                .Do(
                    "ship",
                    (e, context) => context.Services.GetRequiredService<ShopDb>().Raise(new OrderShipped(e.Number)),
                    h => h.Transactional = true
                );
            outbox
                .On<OrderShipped>()
                .HandleBatch("notify", (_, _) => Task.CompletedTask, h => h.BatchWait = TimeSpan.FromHours(1));
        });
        await app.PlaceAsync(2);
        Assert.Empty(await tester.GetRaisedAsync<OrderShipped>());

        var report = await tester.RunUntilIdleAsync();

        report.AssertSucceeded();
        Assert.Equal(["notify", "notify", "ship", "ship"], report.Runs.Select(run => run.HandlerName).Order());
        Assert.Equal([new OrderShipped(1), new OrderShipped(2)], await tester.GetRaisedAsync<OrderShipped>());
        Assert.Equal(2, (await tester.AssertRaisedAsync<OrderShipped>(e => e.Number > 1)).Number);
    }

    [Fact]
    public async Task Moving_time_runs_each_delay_retry_tick_and_limit_on_the_way()
    {
        var (app, tester) = await StartTesterAsync(outbox =>
        {
            outbox.Schedule("disabled", TimeSpan.FromMinutes(1), new OrderShipped(0), s => s.Enabled = false);
            outbox.Schedule("hourly", TimeSpan.FromHours(1), new OrderShipped(0)).On<OrderShipped>().Do("tick");
            outbox
                .On<OrderPlaced>()
                .Do(
                    "broken",
                    (_, _) => throw new IOException(),
                    h => (h.Backoff, h.MaxErrors) = (Backoff.Fixed(TimeSpan.FromMinutes(10)), 3)
                )
                .Do("limited", configure: h =>
                    h.RateLimit = new RateLimit { Rate = 1, Period = TimeSpan.FromMinutes(15) }
                );
        });
        async Task<string> AdvanceAsync(double minutes) =>
            string.Join(
                ' ',
                (await tester.AdvanceAsync(TimeSpan.FromMinutes(minutes)))
                    .Runs.CountBy(run => $"{run.HandlerName}:{run.State}")
                    .Select(count => $"{count.Key}:{count.Value}")
                    .Order()
            );
        await app.PlaceAsync(2, _ => new RaiseOptions { Delay = TimeSpan.FromMinutes(5) });

        Assert.Equal("", await AdvanceAsync(4.75));
        Assert.Equal("broken:Pending:2 limited:Succeeded:1", await AdvanceAsync(0.25));
        Assert.Equal("broken:Dead:2 broken:Pending:2 limited:Succeeded:1 tick:Succeeded:3", await AdvanceAsync(175));
    }

    [Fact]
    public async Task Failure_lists_what_did_happen()
    {
        var (app, tester) = await StartTesterAsync(outbox =>
            outbox.On<OrderPlaced>().Do("mail", (_, _) => throw new IOException("no route"))
        );
        await app.PlaceAsync(1);

        var missing = await Assert.ThrowsAsync<OutboxAssertionException>(() =>
            tester.AssertRaisedAsync<OrderPlaced>(e => e.Number == 9)
        );
        var failed = Assert.Throws<OutboxAssertionException>((await tester.RunUntilIdleAsync()).AssertSucceeded);
        var idle = Assert.Throws<OutboxAssertionException>((await tester.RunUntilIdleAsync()).AssertSucceeded);

        Assert.Equal(
            "Expected one OrderPlaced where e => e.Number == 9, but found 0. "
                + "The events raised:\n  OrderPlaced {\"Number\":1,\"Note\":null}",
            missing.Message.ReplaceLineEndings("\n")
        );
        Assert.EndsWith("mail on OrderPlaced, attempt 1: pending (IOException: no route)", failed.Message);
        Assert.EndsWith("(none)", idle.Message);
    }

    [Fact]
    public async Task Check_for_whole_events_fails_on_any_raise_that_loses_something()
    {
        var (app, tester) = await StartTesterAsync(outbox => outbox.On<Tagged>().Do("h"));
        await app.RaiseAsync(new Tagged(["a"]));
        tester.AssertEventsArriveWhole();

        await app.RaiseAsync(new Tagged(new(["a"], StringComparer.OrdinalIgnoreCase)));

        (await tester.RunUntilIdleAsync()).AssertSucceeded();
        var failure = Assert.Throws<OutboxAssertionException>(tester.AssertEventsArriveWhole);
        Assert.Contains("Tagged.Tags comes back without its comparer", failure.Message);
    }

    [Fact]
    public async Task Tester_refuses_to_race_with_background_work() =>
        Assert.Contains(
            "AddOutboxTesting",
            (await Assert.ThrowsAsync<OutboxException>(() => OutboxTester.StartAsync<ShopDb>(Build().Services))).Message
        );

    private async Task<(TestApp App, OutboxTester Tester)> StartTesterAsync(Action<OutboxBuilder> outbox)
    {
        var app = Build(outbox, host => host.Services.AddOutboxTesting());
        var tester = Own(await OutboxTester.StartAsync<ShopDb>(app.Services));
        return (await app.StartAsync(), tester);
    }

    private sealed record Tagged(HashSet<string> Tags);
}

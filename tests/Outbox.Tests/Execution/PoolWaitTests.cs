using Microsoft.EntityFrameworkCore;
using Npgsql;

namespace Outbox.Tests.Execution;

public sealed class PoolWaitTests() : StoreTest(StoreKind.PostgreSql)
{
    [Fact]
    public async Task Transactional_handler_that_waits_in_vain_for_a_connection_spends_no_error()
    {
        var gaveUp = new Signal();
        var app = await StartAsync(
            outbox =>
                outbox
                    .Use(
                        async (_, next, _) =>
                        {
                            try
                            {
                                await next();
                            }
                            finally
                            {
                                gaveUp.Set();
                            }
                        }
                    )
                    .On<OrderPlaced>()
                    .Do("h", configure: h => (h.Transactional, h.MaxErrors) = (true, 1)),
            context: options => options.UseNpgsql(Db.With("Maximum Pool Size=1;Timeout=2"))
        );
        var hog = app.NewContext().Database;
        await hog.OpenConnectionAsync();

        await Db.ExecuteAsync("select outbox.raise('OrderPlaced', '{}')");
        await gaveUp.WaitAsync();
        await hog.CloseConnectionAsync();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
        await app.WaitForLogAsync("got no database connection");
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Transactional_handler_whose_time_runs_out_in_a_poolers_queue_spends_no_error(bool abandoned)
    {
        var (pooled, runs, timers) = (
            $"{Own(await PgBouncer.StartAsync(Db)).ConnectionString};No Reset On Close=true",
            0,
            new ManualTimers()
        );
        var app = await StartAsync(
            outbox =>
                outbox
                    .Use(
                        async (_, next, _) =>
                        {
                            if (Interlocked.Increment(ref runs) > 1)
                            {
                                await next();
                                return;
                            }

                            await using var hogs = NpgsqlDataSource.Create(pooled);
                            var held = await Task.WhenAll(
                                Enumerable.Range(0, PgBouncer.PoolSize).Select(_ => HoldAsync(hogs))
                            );
                            var waiting = next();
                            timers.Fire();
                            if (abandoned)
                            {
                                timers.Fire();
                            }

                            await Task.WhenAll(held.Select(ReleaseAsync));
                            await waiting;
                        }
                    )
                    .On<OrderPlaced>()
                    .Do("h", configure: h => (h.Transactional, h.MaxErrors) = (true, 1)),
            timers.Register,
            options => options.UseNpgsql(pooled)
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Run_that_timed_out_before_it_asked_for_a_connection_spends_an_error()
    {
        var app = await StartAsync(outbox =>
            outbox
                .Use(
                    async (_, next, cancellationToken) =>
                    {
                        await Task.Delay(Timeout.Infinite, cancellationToken)
                            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                        await next();
                    }
                )
                .On<OrderPlaced>()
                .Do("h", configure: h =>
                    (h.Transactional, h.MaxErrors, h.Timeout) = (true, 1, TimeSpan.FromMilliseconds(1))
                )
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|dead|1"], await Db.RequestsAsync());
    }

    private static async Task<NpgsqlConnection> HoldAsync(NpgsqlDataSource source)
    {
        var connection = await source.OpenConnectionAsync();
        await using var begin = new NpgsqlCommand("begin", connection);
        await begin.ExecuteNonQueryAsync();
        return connection;
    }

    private static async Task ReleaseAsync(NpgsqlConnection connection)
    {
        await using var commit = new NpgsqlCommand("commit", connection);
        await commit.ExecuteNonQueryAsync();
        await connection.DisposeAsync();
    }
}

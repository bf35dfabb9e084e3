using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Raising;

public sealed class RetryingStrategyTests() : StoreTest(StoreKind.PostgreSql)
{
    /// <summary>A sequence is not rolled back, so it can count the attempts.</summary>
    private const string FailFirstCommit = """
        create sequence commits;
        create function fail_once() returns trigger language plpgsql as $$
        begin
            if nextval('commits') = 1 then raise exception 'try again' using errcode = 'serialization_failure'; end if;
            return null;
        end $$;
        create constraint trigger fail_once after insert on outbox.event_queue initially deferred for each row execute function fail_once();
        """;

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(2)]
    public async Task Bare_save_is_retried_with_its_event(int orders)
    {
        var db = (await StartRetryingAsync()).NewContext();
        db.AddRange(Enumerable.Range(1, orders).Select(number => new Order { Number = number }));
        db.Raise(new OrderPlaced(1));

        await db.SaveChangesAsync();

        Assert.Equal((orders, 1), await Db.StoredAsync());
        Assert.Equal("2", await Db.LineAsync("select last_value from commits"));
    }

    [Fact]
    public async Task Transaction_inside_the_strategy_is_retried_with_its_event()
    {
        var db = (await StartRetryingAsync()).NewContext();
        db.Add(new Order { Number = 1 });
        db.Raise(new OrderPlaced(1));
        var attempts = 0;

        await db
            .Database.CreateExecutionStrategy()
            .ExecuteAsync(async () =>
            {
                attempts++;
                await using var transaction = await db.Database.BeginTransactionAsync();
                await db.SaveChangesAsync(acceptAllChangesOnSuccess: false);
                await transaction.CommitAsync();
            });
        db.ChangeTracker.AcceptAllChanges();

        Assert.Equal(2, attempts);
        Assert.Equal((1, 1), await Db.StoredAsync());
    }

    [Fact]
    public async Task Transactional_handler_stays_atomic_under_the_strategy()
    {
        var app = await StartRetryingAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle(
                    "ship",
                    async (e, context, ct) =>
                    {
                        context.Shop().Add(new Order { Number = e.Number });
                        context.Shop().Raise(new OrderShipped(e.Number));
                        await context.Shop().SaveChangesAsync(ct);
                        await Db.ExecuteAsync(context.Attempt == 1 ? "select setval('commits', 1, false)" : "select");
                    },
                    h =>
                    {
                        h.Transactional = true;
                        h.RetryAtOnce();
                    }
                )
        );

        await app.PlaceAsync(1);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["ship|succeeded|1"], await Db.RequestsAsync());
        Assert.Equal((1, 2), await Db.StoredAsync());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Saving_only_an_event_works_as_saving_a_row_does_with_transactions_off(bool async)
    {
        var app = await StartAsync(context: options => options.UseNpgsql(npgsql => npgsql.EnableRetryOnFailure()));
        var db = app.NewContext();
        db.Database.AutoTransactionBehavior = AutoTransactionBehavior.Never;
        await using var transaction = await db.Database.BeginTransactionAsync();

        db.Add(new Order { Number = 1 });
        await db.SaveChangesAsync();
        db.Raise(new OrderPlaced(1));
        _ = async ? await db.SaveChangesAsync() : db.SaveChanges();
        await transaction.CommitAsync();

        Assert.Equal((1, 1), await Db.StoredAsync());
    }

    private async Task<TestApp> StartRetryingAsync(Action<OutboxBuilder> outbox = null)
    {
        var app = await StartAsync(outbox, context: options =>
            options.UseNpgsql(npgsql => npgsql.EnableRetryOnFailure())
        );
        await Db.ExecuteAsync(FailFirstCommit);
        return app;
    }
}

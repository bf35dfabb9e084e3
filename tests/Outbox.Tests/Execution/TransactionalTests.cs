using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;
using Microsoft.Extensions.DependencyInjection;

namespace Outbox.Tests.Execution;

public abstract class TransactionalTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : TransactionalTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : TransactionalTests(StoreKind.Sqlite);

    [Fact]
    public async Task Writes_raised_events_and_completion_commit_together()
    {
        var (saved, finish) = (new Signal(), new Signal());
        await PlaceAsync(async db =>
        {
            await db.SaveChangesAsync();
            db.Add(new Order { Number = 2 });
            saved.Set();
            await finish.WaitAsync();
        });

        await saved.WaitAsync();
        Assert.Equal((0, 1), await Db.StoredAsync());
        finish.Set();
        await Db.WaitUntilIdleAsync();

        Assert.Equal((2, 2), await Db.StoredAsync());
        Assert.Equal(["ship|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Failure_rolls_everything_back_and_is_still_recorded()
    {
        await PlaceAsync(async db =>
        {
            await db.SaveChangesAsync();
            throw new InvalidOperationException("out of stock");
        });

        await AssertRolledBackAsync("out of stock");
    }

    [Fact]
    public async Task Failure_of_the_final_save_is_the_handlers_error()
    {
        await PlaceAsync(db => db.AddAsync(new Order { Number = 1 }).AsTask());

        await AssertRolledBackAsync(nameof(DbUpdateException));
    }

    [Theory]
    [InlineData("commit", "must not commit")]
    [InlineData("rollback", "must not end its transaction")]
    [InlineData("dispose", "must not end its transaction")]
    public async Task Handler_that_ends_its_own_transaction_fails_and_stores_nothing(string how, string error)
    {
        await PlaceAsync(async db =>
        {
            await db.SaveChangesAsync();
            db.Add(new Order { Number = 2 });
            await (
                how switch
                {
                    "commit" => db.Database.CommitTransactionAsync(),
                    "rollback" => db.Database.RollbackTransactionAsync(),
                    _ => db.Database.CurrentTransaction.DisposeAsync().AsTask(),
                }
            );
        });

        await AssertRolledBackAsync(error);
    }

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public async Task Handler_that_rolls_back_behind_the_contexts_back_does_not_succeed(bool inSql, bool savedFirst)
    {
        await PlaceAsync(async db =>
        {
            await (savedFirst ? db.SaveChangesAsync() : Task.CompletedTask);
            await (
                inSql
                    ? db.Database.ExecuteSqlRawAsync("rollback")
                    : db.Database.CurrentTransaction.GetDbTransaction().RollbackAsync()
            );
        });

        await AssertRolledBackAsync("Exception");
    }

    [Fact]
    public async Task Middleware_that_swallows_the_error_and_saves_stores_none_of_the_handlers_work()
    {
        await PlaceAsync(
            _ => throw new InvalidOperationException(),
            async (context, next, ct) =>
            {
                await next().ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                await context.Shop().SaveChangesAsync(ct);
            }
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal((0, 1), await Db.StoredAsync());
        Assert.Equal(["ship|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Middleware_that_throws_after_the_commit_does_not_repeat_the_handler()
    {
        var app = await PlaceAsync(
            _ => Task.CompletedTask,
            async (_, next, _) =>
            {
                await next();
                throw new InvalidOperationException();
            }
        );
        await app.WaitForLogAsync("stays succeeded");

        Assert.Equal((1, 2), await Db.StoredAsync());
        Assert.Equal(["ship|succeeded|0"], await Db.RequestsAsync());
    }

    [Fact]
    public async Task Middleware_that_calls_the_handler_again_after_its_commit_has_one_effect()
    {
        var number = 1;
        var app = await PlaceAsync(
            db => Task.FromResult(db.Orders.Local.Last().Number = ++number),
            async (context, next, _) =>
            {
                await next();
                context.Shop().ChangeTracker.Clear();
                await next();
            }
        );
        await app.WaitForLogAsync("stays succeeded");

        Assert.Equal((1, 2), await Db.StoredAsync());
    }

    [Fact]
    public async Task Middleware_sets_the_tenant_before_the_context_is_built()
    {
        string builtFor = null;
        var app = await StartAsync(
            outbox =>
                outbox
                    .Use(
                        (context, next, _) =>
                        {
                            context.Services.GetRequiredService<Tenant>().Name = context.Headers["tenant"];
                            return next();
                        }
                    )
                    .On<OrderPlaced>()
                    .Do("h", configure: h => h.Transactional = true),
            host =>
                host.Services.AddScoped<Tenant>()
                    .ConfigureDbContext<ShopDb>(
                        (services, _) =>
                        {
                            if (services.GetRequiredService<Tenant>().Name is { } name)
                            {
                                builtFor = name;
                            }
                        }
                    )
        );

        await app.RaiseAsync(
            new OrderPlaced(1),
            new RaiseOptions { Headers = new Dictionary<string, string> { ["tenant"] = "acme" } }
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal("acme", builtFor);
    }

    [Fact]
    public async Task Raised_events_inherit_the_correlation_id_of_their_own_cause_only()
    {
        var app = await StartAsync(outbox =>
            outbox
                .Configure(options => options.Workers = 1)
                .On<OrderPlaced>()
                .Do(
                    "ship",
                    (e, context) =>
                    {
                        context
                            .Shop()
                            .Raise(
                                new OrderShipped(e.Number),
                                e.Number == 3 ? new RaiseOptions { CorrelationId = "own" } : null
                            );
                        context.Shop().Add(new Ticket().Raise(new OrderShipped(e.Number + 10)));
                    },
                    h => h.Transactional = true
                )
        );

        await app.PlaceAsync(3, e => e.Number == 2 ? null : new RaiseOptions { CorrelationId = $"c{e.Number}" });
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            ["c1", "", "own", "c1", "", "c3"],
            await Db.LinesAsync(
                "select correlation_id from outbox.events where name = 'OrderShipped' order by cast(data ->> 'Number' "
                    + "as integer)"
            )
        );
    }

    /// <summary>
    /// Places one order, whose handler adds a row and raises an event before it does <paramref name="then"/>.
    /// </summary>
    private async Task<TestApp> PlaceAsync(
        Func<ShopDb, Task> then,
        Func<HandlerContext, Func<Task>, CancellationToken, Task> middleware = null
    )
    {
        var app = await StartAsync(outbox =>
            outbox
                .Use(middleware ?? ((_, next, _) => next()))
                .On<OrderPlaced>()
                .Handle(
                    "ship",
                    (e, context, _) =>
                    {
                        context.Shop().Add(new Order { Number = e.Number });
                        context.Shop().Raise(new OrderShipped(e.Number));
                        return then(context.Shop());
                    },
                    h => (h.Transactional, h.MaxErrors) = (true, 1)
                )
        );
        await app.PlaceAsync(1);
        return app;
    }

    private async Task AssertRolledBackAsync(string error)
    {
        await Db.WaitUntilIdleAsync();
        Assert.Equal(["ship|dead|1"], await Db.RequestsAsync());
        Assert.Contains(error, await Db.LineAsync("select error from outbox.attempts"));
        Assert.Equal((0, 1), await Db.StoredAsync());
    }

    private sealed class Tenant
    {
        public string Name { get; set; }
    }
}

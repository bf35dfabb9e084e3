using System.Transactions;
using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Raising;

public abstract class TransactionTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : TransactionTests(StoreKind.PostgreSql)
    {
        [Theory]
        [InlineData(true)]
        [InlineData(false)]
        public async Task Transaction_scope_stores_both_or_neither_on_one_connection(bool complete)
        {
            var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
            using (var scope = new TransactionScope(TransactionScopeAsyncFlowOption.Enabled))
            {
                var db = app.NewContext();
                db.Add(new Order { Number = 1 });
                db.Raise(new OrderPlaced(1));
                await db.SaveChangesAsync();
                db.Raise(new OrderPlaced(2));
                db.SaveChanges();

                // One transaction id means one connection, so nothing needs a prepared transaction.
                var writers = await db
                    .Database.SqlQueryRaw<string>(
                        "select xmin::text from orders union select xmin::text from outbox.event_queue"
                    )
                    .ToListAsync();
                Assert.Single(writers);
                if (complete)
                {
                    scope.Complete();
                }
            }

            await Db.WaitUntilIdleAsync();
            Assert.Equal(complete ? (1, 2) : (0, 0), await Db.StoredAsync());
            Assert.Equal(complete ? 2 : 0, await Db.CountAsync("outbox.requests where state = 'succeeded'"));
        }
    }

    public sealed class OnSqlite() : TransactionTests(StoreKind.Sqlite);

    [Fact]
    public async Task Rolling_back_to_a_savepoint_takes_back_only_the_later_events()
    {
        var db = (await StartProducerAsync()).NewContext();
        await using var transaction = await db.Database.BeginTransactionAsync();
        await PlaceAsync(db, 1);
        await transaction.CreateSavepointAsync("before");
        await PlaceAsync(db, 2);

        await transaction.RollbackToSavepointAsync("before");
        await PlaceAsync(db, 3);
        await transaction.CommitAsync();

        Assert.Equal(["1", "3"], await Db.LinesAsync("select data ->> 'Number' from outbox.events order by 1"));
    }

    [Fact]
    public async Task Save_that_fails_inside_a_transaction_leaves_no_event_in_it()
    {
        var db = (await StartProducerAsync()).NewContext();
        await using var transaction = await db.Database.BeginTransactionAsync();
        await PlaceAsync(db, 1);

        // A stale update fails only in EF Core, after the server has taken the whole batch.
        db.Update(new Order { Number = 5 });
        await Assert.ThrowsAsync<DbUpdateConcurrencyException>(() => PlaceAsync(db, 2));
        await transaction.CommitAsync();

        Assert.Equal((1, 1), await Db.StoredAsync());
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Event_follows_a_transaction_that_was_begun_outside_the_context(bool commit)
    {
        var db = (await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"))).NewContext();
        await using var connection = await Db.OpenAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        db.Database.SetDbConnection(connection);
        await db.Database.UseTransactionAsync(transaction);

        await PlaceAsync(db, 1);
        db.Raise(new OrderPlaced(2));
        await db.SaveChangesAsync();
        await (commit ? transaction.CommitAsync() : transaction.RollbackAsync());
        await Db.WaitUntilIdleAsync();

        Assert.Equal(commit ? (1, 2) : (0, 0), await Db.StoredAsync());
    }

    private static Task<int> PlaceAsync(ShopDb db, int number)
    {
        db.Add(new Order { Number = number });
        db.Raise(new OrderPlaced(number));
        return db.SaveChangesAsync();
    }
}

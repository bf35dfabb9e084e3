using Microsoft.EntityFrameworkCore;
using Npgsql;

namespace Outbox.Tests.Raising;

/// <summary>
/// A save of one row is joined with its events into one statement, which must behave as the plain statement would.
/// </summary>
public sealed class TableFeatureTests() : StoreTest(StoreKind.PostgreSql)
{
    private const string Audit = "create table audit (number integer primary key);";

    [Theory]
    [InlineData(
        Audit
            + """
                create function audit() returns trigger language plpgsql as 'begin insert into audit values (new.number); return new; end';
                create trigger audit after insert on orders for each row execute function audit()
                """,
        "audit"
    )]
    [InlineData(
        Audit + "create rule audit as on insert to orders do also insert into audit values (new.number)",
        "audit"
    )]
    [InlineData(
        """
            alter table orders rename to template;
            create table orders (like template) partition by range (number);
            create table low partition of orders for values from (0) to (2);
            create table high partition of orders default
            """,
        "orders"
    )]
    [InlineData("alter table orders rename to stored; create view orders as select * from stored", "stored")]
    public async Task Single_row_saves_work_with_triggers_rules_partitions_and_views(string feature, string written)
    {
        var db = (await StartProducerAsync()).NewContext();
        await Db.ExecuteAsync(feature);

        var order = db.Add(new Order { Number = 1 }).Entity;
        await RaiseAndSaveAsync(db);
        Assert.Equal(1, await Db.CountAsync(written));
        order.Number = 2;
        await RaiseAndSaveAsync(db);
        db.Remove(order);
        await RaiseAndSaveAsync(db);

        Assert.Equal((0, 3), await Db.StoredAsync());
    }

    [Fact]
    public async Task Constraint_that_fails_at_commit_stores_nothing_and_the_save_can_be_repeated()
    {
        var db = (await StartProducerAsync()).NewContext();
        await Db.ExecuteAsync(
            Audit + "alter table orders add foreign key (number) references audit initially deferred"
        );
        db.Add(new Order { Number = 1 });

        await Assert.ThrowsAsync<DbUpdateException>(() => RaiseAndSaveAsync(db));
        Assert.Equal((0, 0), await Db.StoredAsync());
        await Db.ExecuteAsync("insert into audit values (1)");
        await db.SaveChangesAsync();

        Assert.Equal((1, 1), await Db.StoredAsync());
    }

    [Fact]
    public async Task Row_level_security_decides_for_the_row_and_its_event_together()
    {
        var db = (await StartProducerAsync()).NewContext();
        await Db.ExecuteAsync(
            "alter table orders enable row level security; create policy small on orders for insert with check "
                + "(number < 10)"
        );
        await db.Database.OpenConnectionAsync();
        await db.Database.ExecuteSqlRawAsync("set role pg_write_all_data");

        db.Add(new Order { Number = 1 });
        await RaiseAndSaveAsync(db);
        db.Add(new Order { Number = 10 });
        var error = await Assert.ThrowsAsync<DbUpdateException>(() => RaiseAndSaveAsync(db));

        Assert.Contains("row-level security", Assert.IsType<PostgresException>(error.InnerException).MessageText);
        Assert.Equal((1, 1), await Db.StoredAsync());
    }

    [Fact]
    public async Task Save_with_events_takes_no_more_round_trips_than_one_without()
    {
        var proxy = Own(new PostgresProxy(Db));
        var db = (await StartProducerAsync(context: options => options.UseNpgsql(proxy.ConnectionString))).NewContext();
        await db.Database.OpenConnectionAsync();
        await db.Database.ExecuteSqlRawAsync("select 'this one'");
        var (connection, number) = (proxy.ConnectionsThatSent("this one").Single(), 0);
        async Task<int> RoundTripsAsync(int orders, int events)
        {
            var before = proxy.RoundTrips.Count(trip => trip.Connection == connection);
            db.AddRange(Enumerable.Range(0, orders).Select(_ => new Order { Number = ++number }));
            Enumerable.Range(0, events).ToList().ForEach(each => db.Raise(new OrderPlaced(each)));
            await db.SaveChangesAsync();
            return proxy.RoundTrips.Count(trip => trip.Connection == connection) - before;
        }

        Assert.Equal(1, await RoundTripsAsync(orders: 0, events: 1));
        Assert.Equal(1, await RoundTripsAsync(orders: 1, events: 3));
        Assert.Equal(await RoundTripsAsync(orders: 2, events: 0), await RoundTripsAsync(orders: 2, events: 3));
    }

    private static async Task RaiseAndSaveAsync(ShopDb db)
    {
        db.Raise(new OrderPlaced(1));
        Assert.Equal(1, await db.SaveChangesAsync());
    }
}

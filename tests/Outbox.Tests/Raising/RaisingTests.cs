using System.Diagnostics;
using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Raising;

public abstract class RaisingTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : RaisingTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : RaisingTests(StoreKind.Sqlite);

    public static TheoryData<bool, bool, int> Saves
    {
        get
        {
            var data = new TheoryData<bool, bool, int>();
            foreach (
                var (sync, transaction, orders) in from sync in new[] { true, false }
                from transaction in new[] { true, false }
                from orders in Enumerable.Range(0, 3)
                select (sync, transaction, orders)
            )
            {
                data.Add(sync, transaction, orders);
            }

            return data;
        }
    }

    [Theory]
    [MemberData(nameof(Saves))]
    public async Task Events_are_stored_with_any_kind_of_save(bool sync, bool explicitTransaction, int orders)
    {
        var db = (await StartProducerAsync()).NewContext();
        await using var transaction = explicitTransaction ? await db.Database.BeginTransactionAsync() : null;
        db.AddRange(Enumerable.Range(1, orders).Select(number => new Order { Number = number }));
        Guid[] ids = [db.Raise(new OrderPlaced(1)), db.Raise(new OrderShipped(1))];

        var rows = sync ? db.SaveChanges() : await db.SaveChangesAsync();
        transaction?.Commit();

        Assert.Equal(orders, rows);
        Assert.Equal(orders, await Db.CountAsync("orders"));
        Assert.Equal(
            [$"{ids[0]}|OrderPlaced|{{\"Number\":1,\"Note\":null}}|", $"{ids[1]}|OrderShipped|{{\"Number\":1}}|"],
            await Db.LinesAsync("select id, name, data, processed_at from outbox.events order by name")
        );
    }

    [Fact]
    public async Task Rolled_back_event_is_never_handled()
    {
        var handled = new System.Collections.Concurrent.ConcurrentQueue<int>();
        var app = await StartAsync(outbox =>
            outbox.On<OrderPlaced>().Do("record", (e, _) => handled.Enqueue(e.Number))
        );
        var db = app.NewContext();
        async Task BeginInHelperAsync()
        {
            await Task.Yield();
            await db.Database.BeginTransactionAsync();
        }

        await BeginInHelperAsync();
        db.Raise(new OrderPlaced(1));
        await db.SaveChangesAsync();
        if (Kind == StoreKind.PostgreSql)
        {
            await app.RaiseAsync(new OrderPlaced(2));
            await Db.WaitUntilIdleAsync();
        }

        await db.Database.RollbackTransactionAsync();
        await app.RaiseAsync(new OrderPlaced(3));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(Kind == StoreKind.PostgreSql ? [2, 3] : [3], handled);
    }

    [Fact]
    public async Task Options_and_trace_context_reach_the_handler()
    {
        HandlerContext seen = null;
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("look", (_, context) => seen = context));
        using var activity = new Activity("checkout") { TraceStateString = "vendor=1" }.Start();

        var id = await app.RaiseAsync(
            new OrderPlaced(1),
            new RaiseOptions
            {
                Key = "order-1",
                CorrelationId = "c'; --",
                Headers = new Dictionary<string, string> { ["tenant"] = "Zoë" },
            }
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(
            (id, "OrderPlaced", "look", 1, "order-1", "c'; --"),
            (seen.EventId, seen.EventName, seen.HandlerName, seen.Attempt, seen.Key, seen.CorrelationId)
        );
        Assert.Equal(
            new Dictionary<string, string>
            {
                ["tenant"] = "Zoë",
                ["traceparent"] = activity.Id,
                ["tracestate"] = "vendor=1",
            },
            seen.Headers
        );
        Assert.Equal($"{seen.RequestId}", await Db.LineAsync("select id from outbox.requests"));
        Assert.Equal(await Db.TimeAsync("select raised_at from outbox.events"), seen.RaisedAt);
    }

    [Fact]
    public async Task Events_of_one_save_keep_their_own_options()
    {
        var app = await StartProducerAsync();

        await app.PlaceAsync(3, e => e.Number switch
            {
                1 => new RaiseOptions
                {
                    Key = "k",
                    Priority = 1,
                    Delay = TimeSpan.FromHours(1),
                    IdempotencyKey = "i",
                },
                2 => new RaiseOptions
                {
                    CorrelationId = "c",
                    At = DateTimeOffset.UnixEpoch,
                    Headers = new Dictionary<string, string> { ["h"] = "v" },
                },
                _ => null,
            });

        Assert.Equal(
            ["k||", "|c|{\"h\":\"v\"}", "||"],
            await Db.LinesAsync("select key, correlation_id, headers from outbox.events order by data ->> 'Number'")
        );
    }

    [Theory]
    [InlineData(1, AutoTransactionBehavior.WhenNeeded)]
    [InlineData(2, AutoTransactionBehavior.WhenNeeded)]
    [InlineData(1, AutoTransactionBehavior.Never)]
    public async Task Failed_save_that_is_repeated_stores_one_event(int orders, AutoTransactionBehavior behavior)
    {
        var app = await StartProducerAsync();
        var first = app.NewContext();
        first.Add(new Order { Number = 1 });
        await first.SaveChangesAsync();
        var db = app.NewContext();
        db.Database.AutoTransactionBehavior = behavior;
        var clash = new Order { Number = 1 };
        db.AddRange([clash, .. Enumerable.Range(10, orders - 1).Select(number => new Order { Number = number })]);
        db.Raise(new OrderPlaced(1));

        await Assert.ThrowsAsync<DbUpdateException>(() => db.SaveChangesAsync());
        Assert.Equal(0, await Db.CountAsync("outbox.events"));
        clash.Number = 2;
        await db.SaveChangesAsync();
        await db.SaveChangesAsync();

        Assert.Equal(1, await Db.CountAsync("outbox.events"));
        Assert.Equal(behavior, db.Database.AutoTransactionBehavior);
    }

    [Theory]
    [InlineData(EntityState.Modified)]
    [InlineData(EntityState.Deleted)]
    public async Task Concurrency_conflict_stores_no_event(EntityState change)
    {
        var db = (await StartProducerAsync()).NewContext();
        var order = db.Add(new Order { Number = 1 });
        await db.SaveChangesAsync();
        await Db.ExecuteAsync("update orders set \"Version\" = 7");
        order.State = change;
        db.Raise(new OrderShipped(1));

        await Assert.ThrowsAsync<DbUpdateConcurrencyException>(() => db.SaveChangesAsync());
        Assert.Equal(0, await Db.CountAsync("outbox.events"));

        order.Property(o => o.Version).OriginalValue = 7;
        Assert.Equal(1, db.SaveChanges());
        Assert.Equal(1, await Db.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Concurrency_conflict_leaves_no_event_in_a_transaction_without_savepoints()
    {
        var db = (await StartProducerAsync()).NewContext();
        db.Database.AutoSavepointsEnabled = false;
        await using var transaction = await db.Database.BeginTransactionAsync();
        db.Update(new Order());
        db.Raise(new OrderShipped(1));

        await Assert.ThrowsAsync<DbUpdateConcurrencyException>(() => db.SaveChangesAsync());
        await transaction.CommitAsync();

        Assert.Equal(0, await Db.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Clearing_the_tracker_discards_raised_events()
    {
        var db = (await StartProducerAsync()).NewContext();
        db.Raise(new OrderPlaced(1));
        Assert.True(db.ChangeTracker.HasChanges());

        db.ChangeTracker.Clear();
        Assert.False(db.ChangeTracker.HasChanges());
        db.Raise(new OrderShipped(1));
        await db.SaveChangesAsync();

        Assert.False(db.ChangeTracker.HasChanges());
        Assert.Equal("OrderShipped", await Db.LineAsync("select name from outbox.events"));
    }

    [Fact]
    public async Task Unaccepted_events_are_saved_again_after_a_rollback_and_never_doubled()
    {
        var db = (await StartProducerAsync()).NewContext();
        db.Raise(new OrderPlaced(1));
        await using (await db.Database.BeginTransactionAsync())
        {
            await db.SaveChangesAsync(acceptAllChangesOnSuccess: false);
        }

        await db.SaveChangesAsync(acceptAllChangesOnSuccess: false);
        await db.SaveChangesAsync(acceptAllChangesOnSuccess: false);
        db.ChangeTracker.AcceptAllChanges();

        Assert.False(db.ChangeTracker.HasChanges());
        Assert.Equal(1, await Db.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Entity_event_records_the_generated_key()
    {
        HandlerContext seen = null;
        var db = (
            await StartAsync(outbox => outbox.On<OrderPlaced>().Do("look", (_, context) => seen = context))
        ).NewContext();
        db.Add(new Ticket());
        await db.SaveChangesAsync();
        var ticket = db.Add(new Ticket().Raise(new OrderPlaced(1))).Entity;

        await db.SaveChangesAsync();
        await Db.WaitUntilIdleAsync();

        Assert.Equal(2, ticket.Id);
        Assert.Equal(("Ticket", "2", "Ticket:2"), (seen.EntityName, seen.EntityId, seen.Key));
        Assert.Empty(ticket.GetRaisedEvents());
    }

    [Fact]
    public async Task Unchanged_and_deleted_entities_raise_too()
    {
        var db = (await StartProducerAsync()).NewContext();
        var ticket = db.Add(new Ticket()).Entity;
        await db.SaveChangesAsync();

        ticket.Raise(new OrderPlaced(1)).Raise(new OrderPlaced(1));
        await db.SaveChangesAsync();
        db.Remove(ticket.Raise(new OrderShipped(1)));
        await db.SaveChangesAsync();

        Assert.Equal(
            ["OrderPlaced|1", "OrderPlaced|1", "OrderShipped|1"],
            await Db.LinesAsync("select name, entity_id from outbox.events order by name")
        );
    }

    [Fact]
    public async Task Entity_keeps_its_events_through_a_failed_save()
    {
        var app = await StartProducerAsync();
        var (ticket, failing) = (new Ticket().Raise(new OrderPlaced(1)), app.NewContext());
        failing.AddRange(ticket, new Order { Number = 1 }, new Order { Number = 1 });
        await Assert.ThrowsAsync<DbUpdateException>(() => failing.SaveChangesAsync());
        failing.ChangeTracker.Clear();

        var db = app.NewContext();
        db.Add(ticket);
        await db.SaveChangesAsync();

        Assert.Equal($"{ticket.Id}", await Db.LineAsync("select entity_id from outbox.events"));
    }

    [Fact]
    public async Task Two_saves_in_one_transaction_put_a_generated_key_in_the_payload()
    {
        var db = (await StartProducerAsync()).NewContext();
        await using var transaction = await db.Database.BeginTransactionAsync();
        var ticket = db.Add(new Ticket()).Entity;
        await db.SaveChangesAsync();
        ticket.Raise(new OrderShipped(ticket.Id));
        await db.SaveChangesAsync();
        await transaction.CommitAsync();

        Assert.Equal("1|{\"Number\":1}", await Db.LineAsync("select entity_id, data from outbox.events"));
    }

    [Fact]
    public async Task Save_of_many_batches_stores_each_event_once()
    {
        var db = (await StartProducerAsync()).NewContext();
        foreach (var number in Enumerable.Range(1, 2500))
        {
            db.Add(new Order { Number = number });
            db.Raise(new OrderPlaced(number));
        }

        Assert.Equal(2500, await db.SaveChangesAsync());
        Assert.Equal(2500, await Db.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Save_without_the_schema_stores_nothing_and_says_why()
    {
        var db = Build().NewContext();
        await db.Database.EnsureCreatedAsync();
        db.Add(new Order());
        db.Raise(new OrderPlaced(1));

        var error = await Assert.ThrowsAsync<OutboxException>(() => db.SaveChangesAsync());

        Assert.Contains("schema is missing", error.Message);
        Assert.Equal(0, await Db.CountAsync("orders"));
    }

    [Fact]
    public void Context_without_an_outbox_refuses_to_raise()
    {
        var options = new DbContextOptionsBuilder<ShopDb>();
        TestHost.OneOfMany(Db.Use(options));
        using var db = new ShopDb(options.Options);

        Assert.Contains(
            "AddOutbox<ShopDb>",
            Assert.Throws<OutboxException>(() => db.Raise(new OrderPlaced(1))).Message
        );
    }
}

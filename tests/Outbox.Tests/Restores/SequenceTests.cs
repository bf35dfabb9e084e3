using System.Collections.Concurrent;
using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Restores;

/// <summary>Logical replication copies rows and leaves every sequence at its start.</summary>
public sealed class SequenceTests() : StoreTest(StoreKind.PostgreSql)
{
    private const string Rewind = """
        select setval(format('%I.%I', schemaname, sequencename), 1, false) from pg_sequences where schemaname = 'outbox'
        """;

    private readonly ConcurrentQueue<int> _handled = new();

    [Theory]
    [InlineData(true, true)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(false, false)]
    public async Task Events_raised_after_the_sequence_went_back_are_handled_in_order(
        bool oldRowsThere,
        bool whileRunning
    )
    {
        var producer = await StartProducerAsync();
        var worker = await StartAsync(Subscribe);
        await Db.ExecuteAsync(oldRowsThere ? "select" : "select setval('outbox.event_queue_seq_seq', 5000)");
        await worker.Admin.PauseAsync("h");
        await RaiseAsync(producer, 1, 3);
        await Db.WaitForCountAsync(3, "outbox.requests");
        await (whileRunning ? Task.CompletedTask : worker.StopAsync());

        // In one transaction, so that the sequence has passed the old rows again before a worker can look.
        await Db.ExecuteAsync(
            $"{Rewind}; select outbox.raise('OrderPlaced', json_build_object('Number', n), "
                + "'k') from generate_series(4, 8) n"
        );
        worker = whileRunning ? worker : await StartAsync(Subscribe);
        await worker.WaitForLogAsync("event_queue_seq_seq has fallen behind");
        await RaiseAsync(producer, 9, 2);
        await worker.Admin.ResumeAsync("h");
        await Db.WaitUntilIdleAsync();

        Assert.Equal(Enumerable.Range(1, 10), _handled);
        Assert.Single(worker.Warnings());
        Assert.Equal(2, await Db.CountAsync("outbox.changes"));
    }

    [Fact]
    public async Task Events_that_got_old_numbers_are_renumbered_when_the_sequence_has_already_caught_up()
    {
        var app = await StartAsync(Subscribe);
        await RaiseAsync(app, 1, 3);
        await Db.WaitUntilIdleAsync();

        // The rows that a rewound sequence leaves, with no moment in which a heartbeat could see it behind.
        await Db.ExecuteAsync(
            """
            insert into outbox.event_queue (seq, id, size, name, key, data) overriding system value
            select n, gen_random_uuid(), 12, 'OrderPlaced', 'k', json_build_object('Number', n + 3) from generate_series(1, 3) n
            """
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(Enumerable.Range(1, 6), _handled);
        Assert.Contains("event_queue_seq_seq has fallen behind", Assert.Single(app.Warnings()));
    }

    [Fact]
    public async Task Attempts_stay_in_order_after_their_sequence_went_back()
    {
        static void Fail(OutboxBuilder outbox, string text) =>
            outbox.On<OrderPlaced>().Do("h", (_, _) => throw new PermanentException(text));
        var app = await StartAsync(outbox => Fail(outbox, "first"));
        await app.PlaceAsync(2);
        await Db.WaitUntilIdleAsync();
        await app.StopAsync();

        await Db.ExecuteAsync(Rewind);
        app = await StartAsync(outbox => Fail(outbox, "second"));
        await app.Admin.ReplayAsync(new RequestFilter { HandlerName = "h" });
        await Db.WaitUntilIdleAsync();

        Assert.Equal(2, await Db.CountAsync("outbox.dead_requests where last_error like '%second%'"));
    }

    [Fact]
    public async Task Events_that_land_behind_the_position_hint_are_found()
    {
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h"));
        await Db.ExecuteAsync("select setval('outbox.event_queue_seq_seq', 5000)");
        for (var round = 0; round < 3; round++)
        {
            await app.PlaceAsync(1);
            await Db.WaitUntilIdleAsync();
        }

        // No worker can see the sequence while it is back.
        await Db.ExecuteAsync(
            "insert into outbox.event_queue (seq, id, size, name, data) overriding system value values (7, "
                + "gen_random_uuid(), 2, 'OrderPlaced', '{}')"
        );
        await Db.WaitUntilIdleAsync();

        Assert.Equal(4, await Db.CountAsync("outbox.requests where state = 'succeeded'"));
    }

    [Fact]
    public async Task Role_that_may_not_move_the_sequence_is_told_the_statement_that_does()
    {
        var role = $"outbox_test_{Guid.NewGuid():N}";
        var owner = await StartAsync(Subscribe);
        await RaiseAsync(owner, 1, 2);
        await Db.WaitUntilIdleAsync();
        await owner.StopAsync();
        await Db.ExecuteAsync(
            $"""
            create role {role} login password '{role}';
            grant usage on schema outbox to {role};
            grant select, insert, update, delete on all tables in schema outbox to {role};
            grant select on all sequences in schema outbox to {role};
            {Rewind}
            """
        );
        Own(new Cleanup(() => Db.ExecuteAsync($"drop owned by {role} cascade; drop role {role}")));
        TestApp AsRole() =>
            Build(Subscribe, context: options => options.UseNpgsql(Db.With($"Username={role};Password={role}")));

        var error = await Assert.ThrowsAsync<OutboxException>(AsRole().StartHostAsync);
        await Db.ExecuteAsync(error.Message.Split("run: ")[1]);
        await RaiseAsync(await AsRole().StartHostAsync(), 3, 1);
        await Db.WaitUntilIdleAsync();

        Assert.Contains("outbox.event_queue_seq_seq", error.Message);
        Assert.Equal([1, 2, 3], _handled);
    }

    [Fact]
    public async Task Sequence_that_an_administrator_restarted_beyond_the_rows_needs_no_repair()
    {
        var app = await StartAsync(Subscribe);
        await RaiseAsync(app, 1, 2);
        await Db.WaitUntilIdleAsync();
        await app.StopAsync();

        await Db.ExecuteAsync("alter table outbox.event_queue alter seq restart with 3");

        Assert.Empty((await StartAsync(Subscribe)).Warnings());
    }

    private static Task<List<Guid>> RaiseAsync(TestApp app, int first, int count) =>
        app.RaiseAllAsync(
            Enumerable.Range(first, count).Select(number => new OrderPlaced(number)),
            _ => new RaiseOptions { Key = "k" }
        );

    private void Subscribe(OutboxBuilder outbox) =>
        outbox.On<OrderPlaced>().Do("h", (e, _) => _handled.Enqueue(e.Number), h => h.Ordered = true);
}

using System.Collections.Concurrent;
using Outbox.Handlers;

namespace Outbox.Tests.Execution;

public abstract class IdempotencyKeyTests(StoreKind kind) : StoreTest(kind)
{
    private readonly ConcurrentQueue<string> _keys = new();

    public sealed class OnPostgreSql() : IdempotencyKeyTests(StoreKind.PostgreSql)
    {
        /// <summary>Other systems store the keys, so a retry after an upgrade must get the same one.</summary>
        [Fact]
        public void Derivation_never_changes() =>
            Assert.Equal(
                "78d68721-debb-823c-b880-232869a63e25",
                IdempotencyKeys.For(
                    Guid.Parse("00000000-0000-0000-0000-000000000001"),
                    Guid.Parse("00000000-0000-0000-0000-000000000002")
                )
            );
    }

    public sealed class OnSqlite() : IdempotencyKeyTests(StoreKind.Sqlite);

    [Fact]
    public async Task Key_stays_the_same_through_a_retry_a_replay_and_renames()
    {
        string[][] history =
        [
            ["first"],
            ["second", "first"],
            ["third", "second"],
            ["third"],
        ];
        foreach (var names in history)
        {
            var app = await StartAsync(outbox =>
                outbox
                    .On<OrderPlaced>()
                    .Do(names[0], NoteAndFail, h =>
                    {
                        h.RetryAtOnce(maxErrors: 2);
                        names[1..].ToList().ForEach(h.FormerNames.Add);
                    })
            );
            await (
                names[0] == "first"
                    ? app.PlaceAsync(1)
                    : (Task)app.Admin.ReplayAsync(new RequestFilter { EventName = "OrderPlaced" })
            );
            await Db.WaitUntilIdleAsync();
            await app.StopAsync();
        }

        Assert.Equal(8, _keys.Count);
        Assert.Single(_keys.Distinct());
    }

    /// <summary>Two services that receive one message from a broker store it under one event id.</summary>
    [Fact]
    public async Task Key_differs_between_events_between_handlers_and_between_outboxes_with_the_same_event()
    {
        foreach (var database in new[] { Db, Own(await TestDatabase.CreateAsync(Kind)) })
        {
            var app = await Own(new TestApp(database, outbox => outbox.On<OrderPlaced>().Do("a", Note).Do("b", Note)))
                .StartAsync();
            var db = app.NewContext();
            foreach (var number in new[] { 1, 2 })
            {
                var raised = new Outbox.Storage.RaisedEvent(
                    new Guid(number, 0, 0, new byte[8]),
                    "OrderPlaced",
                    "{}"u8.ToArray()
                );
                Outbox.Raising.RaisingStateManager.Of(db).Raise(raised);
            }

            await db.SaveChangesAsync();
            await database.WaitUntilIdleAsync();
        }

        Assert.Equal(8, _keys.Distinct().Count());
    }

    private void Note(OrderPlaced placed, HandlerContext context) => _keys.Enqueue(context.IdempotencyKey);

    private void NoteAndFail(OrderPlaced placed, HandlerContext context)
    {
        Note(placed, context);
        throw new IOException();
    }
}

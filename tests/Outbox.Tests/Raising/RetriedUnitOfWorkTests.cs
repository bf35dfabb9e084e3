using System.Data.Common;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Storage;

namespace Outbox.Tests.Raising;

/// <summary>A unit of work that raises an event is run twice on one context, because its first save fails.</summary>
public abstract class RetriedUnitOfWorkTests(StoreKind kind) : StoreTest(kind)
{
    private const string Warning = "was raised while the context still held one";

    private readonly FailOnce _fault = new();
    private TestApp _app;
    private ShopDb _db;

    public sealed class OnPostgreSql() : RetriedUnitOfWorkTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : RetriedUnitOfWorkTests(StoreKind.Sqlite);

    public override async Task InitializeAsync()
    {
        await base.InitializeAsync();
        _app = await StartProducerAsync(context: options => options.AddInterceptors(_fault));
        _db = _app.NewContext();
        _db.Add(new Order { Number = 1 });
        await _db.SaveChangesAsync();
        _db.ChangeTracker.Clear();
        _fault.IsArmed = true;
    }

    [Fact]
    public async Task Strategy_that_raises_the_same_events_again_commits_each_once_under_the_ids_returned()
    {
        var ids = new List<Guid>();

        await RetryAsync(order =>
        {
            order.Number = 2;
            ids = [_db.Raise(new OrderPlaced(2)), _db.Raise(new OrderPlaced(2)), _db.Raise(new OrderShipped(2))];
        });

        Assert.Equal(ids.Select(id => $"{id}").Order(), (await Db.LinesAsync("select id from outbox.events")).Order());
        Assert.Empty(_app.Warnings());
    }

    [Fact]
    public async Task Event_is_kept_when_the_retry_finds_its_change_already_made_and_raises_nothing()
    {
        await RetryAsync(order =>
        {
            if (order.Number == 1)
            {
                order.Number = 2;
                _db.Raise(new OrderPlaced(2));
            }
        });

        Assert.Equal("2|1", await Db.LineAsync("select number, (select count(*) from outbox.events) from orders"));
        Assert.Empty(_app.Warnings());
    }

    [Fact]
    public async Task Retry_that_raises_a_different_payload_keeps_both_and_warns()
    {
        await RetryAsync(order =>
        {
            order.Number = 2;
            _db.Raise(new OrderPlaced(2, $"{Guid.NewGuid()}"));
        });

        Assert.Equal(2, await Db.CountAsync("outbox.events"));
        Assert.Contains(Warning, Assert.Single(_app.Warnings()));
    }

    [Fact]
    public async Task Retry_that_raises_the_same_payload_with_other_headers_keeps_both()
    {
        await RetryAsync(order =>
        {
            order.Number++;
            var headers = new Dictionary<string, string> { ["number"] = $"{order.Number}" };
            _db.Raise(new OrderPlaced(2), new RaiseOptions { Headers = headers });
        });

        Assert.Equal(2, await Db.CountAsync("outbox.events"));
    }

    [Fact]
    public async Task Event_that_is_merged_stays_ahead_of_those_raised_after_it()
    {
        await RetryAsync(order =>
        {
            order.Number = 2;
            _db.Raise(new OrderShipped(2));
            _db.Raise(new OrderPlaced(2, $"{Guid.NewGuid()}"));
        });

        var table = Kind == StoreKind.Sqlite ? "event" : "event_queue";
        Assert.Equal(
            ["OrderShipped", "OrderPlaced", "OrderPlaced"],
            await Db.LinesAsync($"select name from outbox.{table} order by seq")
        );
    }

    [Fact]
    public async Task Retry_that_starts_by_clearing_the_tracker_commits_one_event()
    {
        await RetryAsync(
            order =>
            {
                order.Number = 2;
                _db.Raise(new OrderPlaced(2, $"{Guid.NewGuid()}"));
            },
            before: _db.ChangeTracker.Clear
        );

        Assert.Equal(1, await Db.CountAsync("outbox.events"));
        Assert.Empty(_app.Warnings());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Loop_of_the_applications_own_that_raises_again_warns(bool onEntity)
    {
        var ticket = _db.Add(new Ticket()).Entity;
        void Raise() => _ = onEntity ? ticket.Raise(new OrderPlaced(1)) : (object)_db.Raise(new OrderPlaced(1));

        Raise();
        await Assert.ThrowsAsync<DbUpdateException>(() => _db.SaveChangesAsync());
        Raise();
        await _db.SaveChangesAsync();

        Assert.Equal(2, await Db.CountAsync("outbox.events"));
        Assert.Contains(Warning, Assert.Single(_app.Warnings()));
    }

    private async Task RetryAsync(Action<Order> change, Action before = null)
    {
        var attempts = 0;
        await new RetryEverything(_db).ExecuteAsync(async () =>
        {
            attempts++;
            before?.Invoke();
            await using var transaction = await _db.Database.BeginTransactionAsync();
            change(await _db.Orders.SingleAsync());
            await _db.SaveChangesAsync();
            await transaction.CommitAsync();
        });
        Assert.Equal(2, attempts);
    }

    private sealed class RetryEverything(DbContext context) : ExecutionStrategy(context, 1, TimeSpan.Zero)
    {
        protected override bool ShouldRetryOn(Exception exception) => true;
    }

    private sealed class FailOnce : DbCommandInterceptor
    {
        public bool IsArmed { get; set; }

        public override ValueTask<InterceptionResult<DbDataReader>> ReaderExecutingAsync(
            DbCommand command,
            CommandEventData eventData,
            InterceptionResult<DbDataReader> result,
            CancellationToken cancellationToken = default
        )
        {
            if (IsArmed && eventData.CommandSource == CommandSource.SaveChanges)
            {
                IsArmed = false;
                throw new InvalidDataException();
            }

            return new(result);
        }
    }
}

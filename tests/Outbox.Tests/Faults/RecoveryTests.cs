using Microsoft.EntityFrameworkCore;

namespace Outbox.Tests.Faults;

public abstract class RecoveryTests(StoreKind kind) : StoreTest(kind)
{
    public sealed class OnPostgreSql() : RecoveryTests(StoreKind.PostgreSql)
    {
        protected override string RefuseCompletions =>
            """
                create function refuse() returns trigger language plpgsql as $$begin raise exception 'disk full'; end$$;
                create trigger refuse before insert on outbox.request_log for each row execute function refuse()
                """;

        protected override string AllowCompletions => "drop function refuse cascade";

        protected override string TakeLeaseAway =>
            "update outbox.heartbeat set expires_at = now() - interval '1 second'";

        [Fact]
        public async Task Worker_that_cannot_renew_its_lease_cancels_its_handlers()
        {
            var (started, cancelled) = (new Signal(), new Signal());
            var app = await StartAsync(outbox =>
                outbox
                    .Configure(options => options.LeaseDuration = TimeSpan.FromSeconds(2))
                    .On<OrderPlaced>()
                    .Handle("h", (_, _, ct) => RunUntilCancelledOnceAsync(started, cancelled, ct))
            );
            await app.PlaceAsync(1);
            await started.WaitAsync();

            var blocker = app.NewContext().Database;
            await using (await blocker.BeginTransactionAsync())
            {
                await blocker.ExecuteSqlRawAsync("select from outbox.heartbeat for update");
                await cancelled.WaitAsync();
            }

            await Db.WaitUntilIdleAsync();
            Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
        }
    }

    public sealed class OnSqlite() : RecoveryTests(StoreKind.Sqlite)
    {
        protected override string RefuseCompletions =>
            "create trigger refuse before update on outbox_request when new.state = 'succeeded' begin select "
            + "raise(abort, 'disk full'); end";

        protected override string AllowCompletions => "drop trigger refuse";

        protected override string TakeLeaseAway =>
            "begin immediate; update outbox_heartbeat set expires_at = 0; "
            + "update outbox_request set state = 'scheduled', run_at = run_at + 3600000, worker_id = null, "
            + "lease = null; commit";
    }

    protected abstract string RefuseCompletions { get; }

    protected abstract string AllowCompletions { get; }

    protected abstract string TakeLeaseAway { get; }

    [Fact]
    public async Task Completion_that_fails_to_be_written_is_written_later_without_a_rerun()
    {
        var runs = 0;
        var app = await StartAsync(outbox => outbox.On<OrderPlaced>().Do("h", (_, _) => runs++));
        await Db.ExecuteAsync(RefuseCompletions);

        await app.PlaceAsync(1);
        await app.WaitForLogAsync("disk full");
        await Db.ExecuteAsync(AllowCompletions);
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
        Assert.Equal(1, runs);
    }

    [Fact]
    public async Task Worker_that_finds_its_lease_lost_cancels_its_handlers_and_spends_no_error()
    {
        var (started, cancelled) = (new Signal(), new Signal());
        var app = await StartAsync(outbox =>
            outbox
                .On<OrderPlaced>()
                .Handle("h", (_, _, ct) => RunUntilCancelledOnceAsync(started, cancelled, ct), h => h.MaxErrors = 1)
        );
        await app.PlaceAsync(1);
        await started.WaitAsync();

        await Db.ExecuteAsync(TakeLeaseAway);
        await cancelled.WaitAsync();
        await Db.AdvanceClockAsync(TimeSpan.FromHours(1));
        await Db.WaitUntilIdleAsync();

        Assert.Equal(["h|succeeded|0"], await Db.RequestsAsync());
    }

    private static async Task RunUntilCancelledOnceAsync(
        Signal started,
        Signal cancelled,
        CancellationToken cancellationToken
    )
    {
        if (!cancelled.IsSet)
        {
            started.Set();
            await Task.Delay(Timeout.Infinite, cancellationToken)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            cancelled.Set();
            cancellationToken.ThrowIfCancellationRequested();
        }
    }
}

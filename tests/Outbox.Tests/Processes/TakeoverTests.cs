using Outbox.Chaos.Puppets;

namespace Outbox.Tests.Processes;

public abstract class TakeoverTests(StoreKind kind) : ProcessTest(kind)
{
    public sealed class OnPostgreSql() : TakeoverTests(StoreKind.PostgreSql);

    public sealed class OnSqlite() : TakeoverTests(StoreKind.Sqlite);

    [Fact]
    public async Task Handler_that_runs_for_five_leases_runs_once()
    {
        var holder = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites });
        var other = await SpawnAsync(Worker);

        await OutlastAsync(leases: 5);
        holder.Send(Puppet.Succeed);
        await Db.WaitUntilIdleAsync();

        Assert.Equal("succeeded|0|0", await RequestAsync());
        Assert.Equal((1, 0), (Starts(holder), Starts(other)));
        Assert.DoesNotContain("cancelled 1", holder.Lines);
    }

    [Fact]
    public async Task Killed_workers_request_runs_elsewhere_with_no_error_spent()
    {
        var holder = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites, MaxErrors = 1 });
        var successor = await SpawnAsync(Worker with { MaxErrors = 1 });

        await holder.KillAsync();
        await Db.WaitUntilIdleAsync();
        await successor.StopAsync();

        Assert.Equal("succeeded|0|0", await RequestAsync());
        Assert.Equal(1, Starts(successor));
    }

    [Fact]
    public async Task Worker_killed_inside_its_transaction_leaves_no_effect()
    {
        var holder = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites, Transactional = true });

        await holder.KillAsync();
        var successor = await SpawnAsync(Worker with { Transactional = true });
        await Db.WaitUntilIdleAsync();

        Assert.Equal("succeeded|0|0", await RequestAsync());
        Assert.Equal([$"{successor.Id}"], await Db.LinesAsync("""select "Title" from tickets"""));
        Assert.Equal(1, await Db.CountAsync("outbox.events where name = 'OrderShipped'"));
    }
}

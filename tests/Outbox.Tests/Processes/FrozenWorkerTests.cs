using Outbox.Chaos.Puppets;

namespace Outbox.Tests.Processes;

public abstract class FrozenWorkerTests(StoreKind kind) : ProcessTest(kind)
{
    public sealed class OnSqlite() : FrozenWorkerTests(StoreKind.Sqlite);

    /// <summary>Only here can others work while a frozen worker has a transaction open.</summary>
    public sealed class OnPostgreSql() : FrozenWorkerTests(StoreKind.PostgreSql)
    {
        [Fact]
        public Task Writes_made_before_the_freeze_are_refused() => AssertOnlyTheSuccessorCommitsAsync(Hold.AfterWrites);

        [Fact]
        public async Task Row_lock_of_a_frozen_worker_does_not_hold_up_its_successor()
        {
            var db = Producer.NewContext();
            db.Add(new Order { Number = 1 });
            await db.SaveChangesAsync();

            await AssertOnlyTheSuccessorCommitsAsync(Hold.AfterWrites);

            Assert.Equal("1", await Db.LineAsync("""select "Version" from orders"""));
        }
    }

    [Fact]
    public Task Transactional_run_that_resumes_after_the_thaw_commits_nothing() =>
        AssertOnlyTheSuccessorCommitsAsync(Hold.BeforeHandler);

    [Fact]
    public async Task Failure_reported_after_the_successor_finished_is_refused()
    {
        var frozen = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites });
        var freeze = await FreezeAsync(frozen);
        await SpawnAsync(Worker);
        await Db.WaitUntilIdleAsync();

        frozen.Send(Puppet.Fail);
        await freeze.DisposeAsync();
        await frozen.StopAsync();

        Assert.Equal("succeeded|0|0", await RequestAsync());
    }

    [Theory]
    [InlineData(Puppet.Succeed)]
    [InlineData(Puppet.Fail)]
    public async Task Thawed_worker_cancels_its_handler_and_cannot_disturb_the_successors_run(string report)
    {
        var frozen = await SpawnHolderAsync(Worker with { Hold = Hold.AfterWrites });
        var freeze = await FreezeAsync(frozen);
        var successor = await SpawnAsync(Worker with { Hold = Hold.AfterWrites, Lease = TimeSpan.FromSeconds(10) });
        await successor.WaitForAsync("holding 1");

        await freeze.DisposeAsync();
        await frozen.WaitForAsync("cancelled 1");
        frozen.Send(report);
        await frozen.StopAsync();
        Assert.Equal("running|0|0", await RequestAsync());

        successor.Send(Puppet.Succeed);
        await Db.WaitUntilIdleAsync();
        Assert.Equal("succeeded|0|0", await RequestAsync());
        Assert.Equal((1, 1), (Starts(frozen), Starts(successor)));
    }

    private async Task AssertOnlyTheSuccessorCommitsAsync(Hold place)
    {
        var frozen = await SpawnHolderAsync(Worker with { Hold = place, Transactional = true });
        var freeze = await FreezeAsync(frozen);
        var successor = await SpawnAsync(Worker with { Transactional = true });
        await Db.WaitUntilIdleAsync();

        frozen.Send(Puppet.Succeed);
        await freeze.DisposeAsync();
        await frozen.StopAsync();

        Assert.Equal("succeeded|0|0", await RequestAsync());
        Assert.Equal([$"{successor.Id}"], await Db.LinesAsync("""select "Title" from tickets"""));
        Assert.Equal(1, await Db.CountAsync("outbox.events where name = 'OrderShipped'"));
    }
}

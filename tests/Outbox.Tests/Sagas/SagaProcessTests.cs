using System.Text.Json.Nodes;
using Outbox.Chaos.Children;
using Outbox.Chaos.Puppets;
using Outbox.Tests.Processes;

namespace Outbox.Tests.Sagas;

public abstract class SagaProcessTests(StoreKind kind) : ProcessTest(kind)
{
    public sealed class OnSqlite() : SagaProcessTests(StoreKind.Sqlite);

    public sealed class OnPostgreSql() : SagaProcessTests(StoreKind.PostgreSql)
    {
        /// <summary>On SQLite, a process that freezes while it writes blocks the database.</summary>
        [Fact]
        public async Task Step_of_a_frozen_process_leaves_nothing_and_does_not_keep_its_saga()
        {
            var frozen = await SpawnHolderAsync();
            var freeze = await FreezeAsync(frozen);
            var successor = await SpawnAsync(SagaWorker);
            await Db.WaitForCountAsync(1, "outbox.sagas");

            frozen.Send("go on");
            await freeze.DisposeAsync();
            await frozen.StopAsync();

            await AssertOnlyStepWasByAsync(successor);
        }
    }

    private SagaPuppet SagaWorker => new(Kind, Db.ConnectionString, Lease);

    [Fact]
    public async Task Twenty_events_at_once_on_three_processes_all_change_the_state()
    {
        var patient = SagaWorker with { Lease = TimeSpan.FromSeconds(30) };
        await SpawnAsync(patient);
        await SpawnAsync(patient);
        await SpawnAsync(patient);

        await Task.WhenAll(Enumerable.Range(1, 20).Select(number => Producer.RaiseAsync(new OrderPlaced(number, "a"))));

        await Db.WaitForCountAsync(20, "outbox.requests where event_name = 'OrderPlaced' and state = 'succeeded'");
        var state = JsonNode.Parse(await Db.LineAsync("select data from outbox.sagas"));
        Assert.Equal(Enumerable.Range(1, 20), state["Orders"].AsArray().GetValues<int>().Order());
        Assert.Equal((20, 0), (await Db.CountAsync("tickets"), await Db.CountAsync("outbox.attempts")));
    }

    [Fact]
    public async Task Step_of_a_killed_process_leaves_nothing()
    {
        var killed = await SpawnHolderAsync();

        await killed.KillAsync();
        var successor = await SpawnAsync(SagaWorker);

        await AssertOnlyStepWasByAsync(successor);
    }

    private async Task<Child> SpawnHolderAsync()
    {
        var holder = await SpawnAsync(SagaWorker with { Holds = true });
        await Producer.RaiseAsync(new OrderPlaced(1, "a"));
        await holder.WaitForAsync("holding 1");
        return holder;
    }

    private async Task AssertOnlyStepWasByAsync(Child worker)
    {
        await Db.WaitForCountAsync(1, "outbox.sagas");
        Assert.Equal(
            $$"""{"Orders":[1],"Processes":[{{worker.Id}}]}""",
            await Db.LineAsync("select data from outbox.sagas")
        );
        Assert.Equal($"{worker.Id}", await Db.LineAsync("""select "Title" from tickets"""));
        Assert.Equal(1, await Db.CountAsync("outbox.events where name = 'OrderShipped'"));
        Assert.Equal(
            $$"""{"Process":{{worker.Id}}}""",
            await Db.LineAsync("select data from outbox.events where name = 'Abandoned'")
        );
    }
}

using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class OldSnapshot : Scenario
{
    private static readonly Measure Rate = new("rate", "runs/s");

    public override string Key => "old-snapshot";

    public override string Load => Drain.SharedLoad;

    public override Target[] Targets =>
        [new("Drain with an old snapshot, to the normal drain", f => f[Rate] / f[Drain.Rate], Bound.AtLeast, 0.7)];

    public override string Describe(RunOptions options) =>
        "The drain, while a repeatable-read transaction that began before it keeps every dead row from being cleaned "
        + "up.";

    public override async Task RunAsync(Trial trial)
    {
        var events = Drain.Events(trial.Options, trial.Contender);
        var backlog = await trial.BacklogAsync(events);
        var node = await Drain.WarmNodeAsync(trial);
        var database = await trial.CopyAsync(backlog);

        await using var holder = await database.OpenAsync();
        await using var snapshot = holder.CreateCommand();
        snapshot.CommandText = """begin isolation level repeatable read; select from "Orders" """;
        await snapshot.ExecuteNonQueryAsync();

        trial.Record(Rate, await trial.DrainAsync(database, events, HandlerKind.NoOp, node));
        await database.RequireRowsAsync(
            $"pg_stat_activity where pid = {holder.ProcessID} and backend_xmin is not null",
            1
        );
    }
}

using Outbox.Benchmarks.Nodes;
using Outbox.Benchmarks.Postgres;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class EventSearch : Scenario
{
    private const int History = 1_000_000;

    private static readonly EventFilter ByValue = new() { PayloadValue = "-4711" };
    private static readonly EventFilter ByKey = new() { Key = "order-4711" };

    private static readonly Measure ValueTime = new("by value", "s");
    private static readonly Measure KeyTime = new("by key", "s");
    private static readonly Measure Alone = new("drain alone", "runs/s");
    private static readonly Measure Beside = new("drain beside a search", "runs/s");

    public override string Key => "event-search";

    public override string Load => Drain.SharedLoad;

    public override Target[] Targets =>
        [new("Drain beside a search of 1 million events, to alone", f => f[Beside] / f[Alone], Bound.AtLeast, 0.9)];

    public override string Describe(RunOptions options) =>
        $"The drain, in a database that holds {options.Scaled(History):N0} older events: once alone, and once while "
        + "another process searches them for a value. The times are for a search with one match, and no work running.";

    public override async Task RunAsync(Trial trial)
    {
        var events = Drain.Events(trial.Options, trial.Contender);
        var backlog = await trial.BacklogAsync(events, await HistoryAsync(trial));
        var worker = await Drain.WarmNodeAsync(trial);
        foreach (var searches in trial.Round % 2 == 0 ? new[] { true, false } : [false, true])
        {
            var database = await trial.CopyAsync(backlog);
            await trial.WithNodeAsync(new(database.ConnectionString) { Worker = false }, async searcher =>
            {
                // This also brings both copies into memory.
                await searcher.SendAsync(new TimeSearch(ByKey));
                var search = searches ? searcher.SendAsync(new TimeSearch(ByValue)) : Task.FromResult(0.0);
                trial.Record(
                    searches ? Beside : Alone,
                    await trial.DrainAsync(database, events, HandlerKind.NoOp, worker)
                );
                if (searches && search.IsCompleted)
                {
                    trial.Warn("the search ended before the drain.");
                }

                await search;
                await worker.SendAsync(new Stop());
                if (searches)
                {
                    trial.Record(ValueTime, await searcher.SendAsync(new TimeSearch(ByValue)));
                    trial.Record(KeyTime, await searcher.SendAsync(new TimeSearch(ByKey)));
                }
            });
        }
    }

    private static async Task<Database> HistoryAsync(Trial trial) =>
        await trial.TemplateAsync("searched history", await trial.EmptyAsync(), database => database.ExecuteAsync(
                $"""
                insert into outbox.event_log (seq, raised_at, processed_at, id, size, name, data, key)
                select nextval('outbox.event_queue_seq_seq'), now(), now(), gen_random_uuid(), 250,
                    '{nameof(OrderPlaced)}', {OrderPlaced.Sql("-n")}, 'order-' || n
                from generate_series(1, {trial.Options.Scaled(History)}) n
                """
            ));
}

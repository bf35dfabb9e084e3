using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class BlockedRows : Scenario
{
    private const int Crowd = 100_000;

    private static readonly Measure Rate = new("rate", "runs/s");

    public override string Key => "blocked-rows";

    public override string Load => Drain.SharedLoad;

    public override Target[] Targets =>
        [
            new(
                "Drain beside requests blocked by a key and by a limit, to the normal drain",
                f => f[Rate] / f[Drain.Rate],
                Bound.AtLeast,
                0.8
            ),
        ];

    public override string Describe(RunOptions options) =>
        "The drain, while the same process serves two other handlers: "
        + $"one with {options.Scaled(Crowd):N0} older requests behind one key, "
        + "and one with as many behind a rate limit.";

    public override async Task RunAsync(Trial trial)
    {
        var (crowd, events) = (trial.Options.Scaled(Crowd), Drain.Events(trial.Options, trial.Contender));
        var crowded = await trial.TemplateAsync(Key, await trial.EmptyAsync(), async database =>
        {
            await trial.WithNodeAsync(new(database.ConnectionString) { Handlers = HandlerKind.BesideCrowd }, async _ =>
            {
                // The key's first event is due tomorrow, and the limit allows one start a day.
                await database.ExecuteAsync(
                    $"select count(outbox.raise('Crowd', '{{}}', key => 'one', run_at => case n when 0 then now() + "
                        + $"interval '1 day' end)) from generate_series(0, {crowd}) n"
                );
                await trial.WaitWhileAsync(
                    database,
                    "select not exists (select from outbox.requests where state = 'succeeded') or exists (select from "
                        + "outbox.events where processed_at is null)",
                    TimeSpan.FromMinutes(5)
                );
            });
            await database.RequireRowsAsync("outbox.requests where state = 'pending'", (2 * crowd) + 1);
        });
        var backlog = await trial.BacklogAsync(events, crowded);
        var node = await Drain.WarmNodeAsync(trial);
        trial.Record(
            Rate,
            await trial.DrainAsync(await trial.CopyAsync(backlog), events, HandlerKind.BesideCrowd, node)
        );
    }
}

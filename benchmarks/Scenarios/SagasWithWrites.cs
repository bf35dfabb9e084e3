using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

internal sealed class SagasWithWrites : Scenario
{
    private static readonly Measure Rate = new("rate", "sagas/s");

    public override string Key => "sagas-with-writes";

    public override Contender[] Contenders => [Contender.Outbox, Contender.Wolverine];

    public override Target[] Targets =>
        [
            new(
                "Three-step sagas that write, to Wolverine",
                f => f[Rate] / f[Rate, Contender.Wolverine],
                Bound.AtLeast,
                1.3
            ),
        ];

    public override string Describe(RunOptions options) =>
        "The sagas, where each step also inserts one row through EF Core. Wolverine's saga is then an entity of that "
        + "context, so that both commit together.";

    public override async Task RunAsync(Trial trial) =>
        trial.Record(Rate, await trial.WarmLiveAsync(trial.Options.Scaled(Sagas.Count), HandlerKind.SagaWithWrites));
}

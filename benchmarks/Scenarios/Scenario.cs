using Outbox.Benchmarks.Contenders;
using Outbox.Benchmarks.Running;
using Outbox.Benchmarks.Workload;

namespace Outbox.Benchmarks.Scenarios;

/// <summary>
/// A load, what it measures and the targets for those measures. The report is made from these members alone.
/// </summary>
internal abstract class Scenario
{
    public static readonly Scenario[] All =
    [
        new EndToEnd(),
        new Save(),
        new SaveWithoutEvents(),
        new ScanAtStart(),
        new Drain(),
        new OldSnapshot(),
        new DeepBacklog(),
        new FinishedRows(),
        new FutureRows(),
        new EventSearch(),
        new TransactionalHandlers(),
        new DistantDatabase(HandlerKind.NoOp),
        new DistantDatabase(HandlerKind.Transactional),
        new Sagas(),
        new OpenSagas(),
        new SagasWithWrites(),
        new Unprepared(),
        new ColdStart(),
        new IdleHandlers(),
        new CrossProcess(),
        new ScaleOut(),
        new OrderedDrain(),
        new HotKey(),
        new BlockedRows(),
        new SharedRate(),
        new SlowNeighbour(),
        new Weights(),
        new BusyTenant(),
        new TenantDrain(),
        new TenantDatabases(),
        new RetentionUnderLoad(),
        new Relay(),
        new AwsRelay(Nodes.AwsService.Sns),
        new AwsRelay(Nodes.AwsService.Sqs),
        new PubSubRelay(),
        new DashboardPages(),
        new Soak(),
    ];

    /// <summary>The name on the command line.</summary>
    public abstract string Key { get; }

    /// <summary>Scenarios with the same kind of load share their warm processes.</summary>
    public virtual string Load => Key;

    /// <summary>It is long, so it runs only when it is named, and then on a server that makes its usual checkpoints.</summary>
    public virtual bool RunsAlone => false;

    public virtual Contender[] Contenders => [Contender.Outbox];

    public abstract Target[] Targets { get; }

    /// <summary>What runs and at what size, for the report.</summary>
    public abstract string Describe(RunOptions options);

    public abstract Task RunAsync(Trial trial);

    protected string Sizes(Func<Contender, int> events) =>
        string.Join(", ", Contenders.Select(c => $"{c.Name} {events(c):N0}"));
}

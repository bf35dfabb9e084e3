using System.Globalization;
using Outbox.Chaos.Children;
using Outbox.Chaos.Workload;

namespace Outbox.Chaos.Running;

/// <summary>
/// Three workers and two producers, each replaced when it is killed, and the totals of what they have said.
/// </summary>
internal sealed class Fleet : IAsyncDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("outbox-chaos-");
    private readonly List<Gauge> _gauges = [];
    private readonly string _connectionString;
    private readonly Random _seeds;
    private readonly bool _trickle;
    private long _committed;
    private long _rolledBack;
    private long _takenOver;
    private long _leasesLost;

    public Fleet(string connectionString, ChaosPlan plan)
    {
        (_connectionString, _seeds, _trickle) = (connectionString, new Random(plan.Seed), plan.Trickle);
        Workers =
        [
            StartWorker(SchedulerKind.Concurrent),
            StartWorker(SchedulerKind.Cooperative),
            StartWorker(SchedulerKind.Concurrent),
        ];
        Producers = [StartProducer(), StartProducer()];
    }

    public WorkerProcess[] Workers { get; }

    public Child[] Producers { get; }

    public IEnumerable<Child> Children => Workers.Select(worker => worker.Child).Concat(Producers);

    /// <summary>Events whose commit a producer saw. A fault can hide one, so more may exist.</summary>
    public long Committed => Interlocked.Read(ref _committed);

    public long RunsEnded => _gauges.Sum(gauge => (long)gauge.Ended);

    public Tally Tally =>
        new(Interlocked.Read(ref _rolledBack), Interlocked.Read(ref _takenOver), Interlocked.Read(ref _leasesLost));

    public bool IsProducing { get; private set; }

    public void Produce(bool on)
    {
        IsProducing = on;
        Array.ForEach(Producers, producer => producer.Send(on ? Producer.Go : Producer.Rest));
    }

    public async Task KillAsync(WorkerProcess worker)
    {
        await worker.Child.DisposeAsync();
        Workers[Array.IndexOf(Workers, worker)] = StartWorker(worker.Scheduler);
    }

    public async Task KillAsync(Child producer)
    {
        await producer.DisposeAsync();
        Producers[Array.IndexOf(Producers, producer)] = StartProducer();
        Produce(IsProducing);
    }

    public async ValueTask DisposeAsync()
    {
        foreach (var child in Children)
        {
            await child.DisposeAsync();
        }

        _gauges.ForEach(gauge => gauge.Dispose());
        _folder.Delete(recursive: true);
    }

    private WorkerProcess StartWorker(SchedulerKind scheduler)
    {
        var name = $"worker-{_gauges.Count}";
        var path = Path.Combine(_folder.FullName, name);
        _gauges.Add(new Gauge(path));
        return new WorkerProcess(
            name,
            scheduler,
            _gauges[^1],
            new Child(new Worker($"{_connectionString};Application Name={name}", scheduler, path, _trickle), hear: Hear)
        );
    }

    private Child StartProducer() =>
        new(new Producer($"{_connectionString};Application Name=producer", _seeds.Next(), _trickle), hear: Hear);

    private void Hear(string line) =>
        _ = line.Split(' ') switch
        {
            [Lane.Committed, var count] => Add(ref _committed, count),
            [Lane.RolledBack, var count] => Add(ref _rolledBack, count),
            ["log", "TookOver", _, _, var count, ..] => Add(ref _takenOver, count),
            ["log", "LeaseLost", ..] => Interlocked.Increment(ref _leasesLost),
            _ => 0,
        };

    private static long Add(ref long total, string count) =>
        Interlocked.Add(ref total, long.Parse(count, CultureInfo.InvariantCulture));
}

internal sealed record WorkerProcess(string Name, SchedulerKind Scheduler, Gauge Gauge, Child Child)
{
    /// <summary>Completes when its latest freeze is over.</summary>
    public Task Thawed { get; set; } = Task.CompletedTask;

    public bool IsUp => Child.IsReady && Thawed.IsCompleted;

    public bool IsBusy => Gauge.Running > 0;
}

/// <summary>What the children reported: events rolled back on purpose, requests taken over, and leases lost.</summary>
public sealed record Tally(long RolledBack, long TakenOver, long LeasesLost);

using System.Diagnostics;
using Outbox.Chaos.Children;
using Outbox.Chaos.Workload;

namespace Outbox.Chaos.Running;

/// <summary>
/// Injects faults into the run's own processes and server. It does not wait for a thaw or a replacement, so faults
/// overlap.
/// </summary>
internal sealed class Saboteur(Fleet fleet, Cluster cluster)
{
    private readonly List<Hit> _hits = [];
    private readonly List<(int Process, long Started, long Ended)> _freezes = [];
    private readonly List<(long Started, long Ended)> _failovers = [];
    private readonly List<(int Process, DateTimeOffset Started, DateTimeOffset Ended)> _absences = [];

    /// <summary>Only to explain a breach. The process is 0 for a fault of the whole database.</summary>
    private readonly List<(int Process, FaultKind Kind, DateTimeOffset Started)> _faults = [];

    public IReadOnlyList<Hit> Hits => _hits;

    /// <summary>A fault needs a busy victim. Killing or freezing one also needs another worker, to take over.</summary>
    public Func<Task> Aim(Fault fault)
    {
        var up = Array.FindAll(fleet.Workers, worker => worker.IsUp);
        var victim = Choose(Array.FindAll(up, worker => worker.IsBusy), fault);
        var linked = Choose(Array.FindAll(up, worker => worker is { IsBusy: true, Links.Length: > 0 }), fault);
        var networkFault = Worker.Lease * (0.25 + (1.5 * fault.Severity));
        var producer = Choose(
            Array.FindAll(fleet.Producers, child =>
                child.Lines.Any(line => line.StartsWith(Lane.Committed, StringComparison.Ordinal))
            ),
            fault
        );
        Func<Task<bool>> inject = victim is null
            ? null
            : fault.Kind switch
            {
                FaultKind.KillWorker when up.Length > 1 => () => KillAsync(victim),
                FaultKind.FreezeWorker when up.Length > 1 => () =>
                    FreezeAsync(victim, Worker.Lease * (1.25 + fault.Severity)),
                FaultKind.TerminateBackends => () => TerminateAsync(victim, fault.Severity),
                FaultKind.CrashDatabase => () =>
                    CrashAsync(victim, outage: fault.Severity < 0.7 ? TimeSpan.Zero : Worker.Lease),
                FaultKind.KillProducer when producer is not null => () => KillAsync(producer),
                FaultKind.Partition when up.Length > 1 && linked is not null => () =>
                    PartitionAsync(linked, networkFault, toServer: fault.Moment < 0.5),
                FaultKind.DropConnections when up.Length > 1 && linked is not null => () =>
                    DisturbAsync(linked, Worker.Lease, (link, _) => link.DropConnections()),
                FaultKind.Delay when up.Length > 1 && linked is not null => () =>
                    DisturbAsync(linked, networkFault * 2, (link, _) => link.Delay = TimeSpan.FromMilliseconds(500)),
                FaultKind.FillDisk => () => FillDiskAsync(victim, (DiskLevel)(1 + (fault.Victim % 3)), networkFault),
                FaultKind.FailOver => () => FailOverAsync(victim, TimeSpan.FromSeconds(0.3 + fault.Severity)),
                _ => null,
            };
        return inject is null ? null : InjectAsync;

        async Task InjectAsync()
        {
            var process = fault.Kind switch
            {
                FaultKind.CrashDatabase or FaultKind.FillDisk or FaultKind.FailOver => 0,
                FaultKind.Partition or FaultKind.DropConnections or FaultKind.Delay => linked.Child.Id,
                FaultKind.KillProducer => producer.Id,
                _ => victim.Child.Id,
            };
            _faults.Add((process, fault.Kind, DateTimeOffset.UtcNow));
            _hits.Add(new Hit(fault.Kind, await inject()));
        }
    }

    /// <summary>Waits for the last worker to recover, and tells the checker what happened when.</summary>
    public async Task FinishAsync()
    {
        await Task.WhenAll(fleet.Workers.Select(worker => worker.Recovered));
        foreach (var (process, started, ended) in _freezes)
        {
            await cluster.Database.ExecuteAsync($"insert into freezes values ({process}, {started}, {ended})");
        }

        foreach (var (started, ended) in _failovers)
        {
            await cluster.Database.ExecuteAsync($"insert into lossy_failovers values ({started}, {ended})");
        }

        foreach (var (process, kind, started) in _faults)
        {
            await cluster.Database.ExecuteAsync($"insert into faults values ({process}, '{kind}', '{started:O}')");
        }

        foreach (var (process, started, ended) in _absences)
        {
            await cluster.Database.ExecuteAsync($"insert into absences values ({process}, '{started:O}', '{ended:O}')");
        }
    }

    private static T Choose<T>(T[] candidates, Fault fault) =>
        candidates.Length == 0 ? default : candidates[fault.Victim % candidates.Length];

    private async Task<bool> KillAsync(WorkerProcess worker)
    {
        NoteAbsence(worker, TimeSpan.FromDays(1));
        await fleet.KillAsync(worker);
        return worker.IsBusy;
    }

    private async Task<bool> KillAsync(Child producer)
    {
        await fleet.KillAsync(producer);
        return fleet.IsProducing;
    }

    private async Task<bool> FreezeAsync(WorkerProcess worker, TimeSpan duration)
    {
        NoteAbsence(worker, duration);
        var started = Ledger.Now;
        var freeze = await worker.Child.FreezeAsync();
        worker.Recovered = ThawAsync();
        return worker.IsBusy;

        async Task ThawAsync()
        {
            await Task.Delay(duration);
            await freeze.DisposeAsync();

            // A handler that was about to start when the process froze reads the clock only after the thaw.
            lock (_freezes)
            {
                _freezes.Add((worker.Child.Id, started, Ledger.Now + Stopwatch.Frequency));
            }
        }
    }

    /// <summary>
    /// Ends a worker's sessions that are at work, which mostly spares its heartbeat; or all of them; or those of the
    /// producers too.
    /// </summary>
    private async Task<bool> TerminateAsync(WorkerProcess worker, double severity)
    {
        var whose = severity switch
        {
            < 0.4 => $"application_name = '{worker.Name}' and state <> 'idle'",
            < 0.8 => $"application_name = '{worker.Name}'",
            _ => $"application_name in ('{worker.Name}', 'producer')",
        };
        var busy = worker.IsBusy;
        var ended = await cluster.Database.LinesAsync(
            $"select pg_terminate_backend(pid) from pg_stat_activity where {whose}"
        );
        return busy && ended.Contains(bool.TrueString);
    }

    private async Task<bool> CrashAsync(WorkerProcess worker, TimeSpan outage)
    {
        var busy = worker.IsBusy;
        await cluster.CrashAsync(outage);
        return busy;
    }

    private Task<bool> PartitionAsync(WorkerProcess worker, TimeSpan duration, bool toServer)
    {
        NoteAbsence(worker, duration);
        return DisturbAsync(worker, duration, (link, healed) => link.Partition(toServer, healed));
    }

    private static Task<bool> DisturbAsync(WorkerProcess worker, TimeSpan duration, Action<FaultyLink, Task> disturb)
    {
        var healed = Task.Delay(duration);
        Array.ForEach(worker.Links, link => disturb(link, healed));
        worker.Recovered = HealAsync();
        return Task.FromResult(worker.IsBusy);

        async Task HealAsync()
        {
            await healed;
            Array.ForEach(worker.Links, link => link.Delay = TimeSpan.Zero);
        }
    }

    private async Task<bool> FillDiskAsync(WorkerProcess worker, DiskLevel level, TimeSpan duration)
    {
        var (disk, busy) = (new SimulatedDisk(cluster.Database), worker.IsBusy);
        await disk.SetAsync(level);
        await Task.Delay(duration);
        await disk.SetAsync(DiskLevel.HasRoom);
        return busy;
    }

    private async Task<bool> FailOverAsync(WorkerProcess worker, TimeSpan lossOf)
    {
        var (busy, started) = (worker.IsBusy, Ledger.Now);
        await cluster.FailOverAsync(lossOf, promoted: () =>
        {
            // What a worker claimed from the former primary starts within a lease, or is given back.
            if (cluster.LosesCommits)
            {
                _failovers.Add((started, Ledger.Now + (long)(Worker.Lease.TotalSeconds * Stopwatch.Frequency)));
            }
        });
        return busy;
    }

    /// <summary>A worker that is killed, frozen or cut off cannot come back in time, so it may be taken over early.</summary>
    private void NoteAbsence(WorkerProcess worker, TimeSpan duration)
    {
        var now = DateTimeOffset.UtcNow;
        _absences.Add((worker.Child.Id, now, now + duration + Worker.Lease));
    }
}

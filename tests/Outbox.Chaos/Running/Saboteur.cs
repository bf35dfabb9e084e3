using System.Diagnostics;
using Outbox.Chaos.Children;
using Outbox.Chaos.Workload;

namespace Outbox.Chaos.Running;

/// <summary>
/// Injects faults into the run's own processes and server. It does not wait for a thaw or a replacement, so faults
/// overlap.
/// </summary>
internal sealed class Saboteur(Fleet fleet, LocalPostgres server, TestDatabase database)
{
    private readonly List<Hit> _hits = [];
    private readonly List<(int Process, long Started, long Ended)> _freezes = [];

    public IReadOnlyList<Hit> Hits => _hits;

    /// <summary>A fault needs a busy victim. Killing or freezing one also needs another worker, to take over.</summary>
    public Func<Task> Aim(Fault fault)
    {
        var up = Array.FindAll(fleet.Workers, worker => worker.IsUp);
        var victim = Choose(Array.FindAll(up, worker => worker.IsBusy), fault);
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
                _ => null,
            };
        return inject is null ? null : async () => _hits.Add(new Hit(fault.Kind, await inject()));
    }

    /// <summary>Waits for the last thaw, and tells the checker who was frozen when.</summary>
    public async Task FinishAsync()
    {
        await Task.WhenAll(fleet.Workers.Select(worker => worker.Thawed));
        foreach (var (process, started, ended) in _freezes)
        {
            await database.ExecuteAsync($"insert into freezes values ({process}, {started}, {ended})");
        }
    }

    private static T Choose<T>(T[] candidates, Fault fault) =>
        candidates.Length == 0 ? default : candidates[fault.Victim % candidates.Length];

    private async Task<bool> KillAsync(WorkerProcess worker)
    {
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
        var started = Ledger.Now;
        var freeze = await worker.Child.FreezeAsync();
        worker.Thawed = ThawAsync();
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
        var ended = await database.LinesAsync($"select pg_terminate_backend(pid) from pg_stat_activity where {whose}");
        return busy && ended.Contains(bool.TrueString);
    }

    private async Task<bool> CrashAsync(WorkerProcess worker, TimeSpan outage)
    {
        var busy = worker.IsBusy;
        await server.StopAsync("immediate");
        await Task.Delay(outage);
        await server.StartAsync();
        Npgsql.NpgsqlConnection.ClearPool(new Npgsql.NpgsqlConnection(database.ConnectionString));
        return busy;
    }
}

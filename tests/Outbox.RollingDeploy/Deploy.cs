using System.Diagnostics;

namespace Outbox.RollingDeploy;

/// <summary>A deploy from a release to this build, back, and forward again, on one database.</summary>
internal sealed class Deploy(TestDatabase database, Fleet fleet, Release release)
{
    private readonly Progress _progress = new(database, fleet);
    private readonly StatementStatistics _statistics = new(database);
    private readonly Stopwatch _clock = Stopwatch.StartNew();

    /// <summary>The step that is under way.</summary>
    public string Step { get; private set; }

    private bool IsPostgreSql => database.Kind == StoreKind.PostgreSql;

    public async Task RunAsync()
    {
        Begin("the release creates the schema and works alone");
        await LedgerTables.CreateAsync(database);
        var released = await fleet.StartReleasedAsync();
        await _progress.WaitForEveryHandlerAsync(released, raiser: released);
        var releasedSchema = await ReadSchemaVersionAsync();

        Begin("this build migrates the schema and works beside the release");
        var current = await fleet.StartCurrentAsync();
        await WorkSideBySideAsync(released, current);

        Begin("each version handles the other's events");
        await HandleEventsOfAsync(released, raiser: current);
        await HandleEventsOfAsync(current, raiser: released);

        Begin("this build takes over from the killed release");
        await TakeOverAsync(killed: released, survivor: current);

        Begin("the release restarts on the migrated schema");
        released = await fleet.StartReleasedAsync();
        await WorkSideBySideAsync(released, current);

        Begin("the release takes over from this build, which is killed");
        await TakeOverAsync(killed: current, survivor: released);

        Begin("the release works alone on the migrated schema");
        await WorkAloneAsync(released);

        Begin("the release stops in the middle of a request");
        await fleet.TellAsync(released, Command.HoldRequest);
        await released.StopAsync();
        await CheckEveryRoutineWasCalledAsync();

        Begin("this build finishes the work");
        await FinishAsync(await fleet.StartCurrentAsync());

        Begin("the ledger is checked");
        await LedgerRules.CheckAsync(database);
        var (events, runs) = (await database.CountAsync("facts"), await database.CountAsync("runs"));
        Print($"passed: schema {releasedSchema} to {await ReadSchemaVersionAsync()}, {events} events, {runs} runs");
    }

    private async Task WorkSideBySideAsync(params WorkerProcess[] workers)
    {
        await Task.WhenAll(workers.Select(worker => _progress.WaitForRunsAsync(worker, 50)));
        await Task.WhenAll(workers.Select(WorkUnderLightLoadAsync));
        await Task.WhenAll(workers.Select(worker => fleet.TellAsync(worker, Command.SteadyLoad)));
    }

    private async Task WorkUnderLightLoadAsync(WorkerProcess worker)
    {
        await fleet.TellAsync(worker, Command.LightLoad);
        await _progress.WaitForRunsAsync(worker, 3, "light");
    }

    /// <summary>The raiser is paused, since it would be the first to hear of its own events.</summary>
    private async Task HandleEventsOfAsync(WorkerProcess worker, WorkerProcess raiser)
    {
        await fleet.TellAsync(raiser, Command.Pause);
        await _progress.WaitForEveryHandlerAsync(worker, raiser);
        await fleet.TellAsync(raiser, Command.Resume);
    }

    private async Task TakeOverAsync(WorkerProcess killed, WorkerProcess survivor)
    {
        await fleet.TellAsync(killed, Command.HoldRequest);
        await fleet.ThrowOnFaultAsync();
        await killed.KillAsync();
        if (IsPostgreSql)
        {
            // From here on, every statement of a worker is the survivor's.
            await _statistics.ResetAsync();
        }

        await _progress.WaitUntilHandledAsync("held");
        await fleet.WaitUntilAsync(
            () => Task.FromResult(survivor.CountMessages(LogRules.TookOver) > 0),
            $"{survivor.Name} to log a takeover"
        );
    }

    private async Task WorkAloneAsync(WorkerProcess worker)
    {
        // On SQLite, a handler that ignores its timeout would keep the only write lock.
        if (IsPostgreSql)
        {
            await fleet.TellAsync(worker, Command.Overrun);
        }

        await Task.WhenAll(
            _progress.WaitForEveryHandlerAsync(worker, raiser: worker),
            _progress.WaitForRetentionAsync(worker),
            _progress.WaitUntilHandledAsync("overrunning")
        );
        await WorkUnderLightLoadAsync(worker);
        if (IsPostgreSql)
        {
            await fleet.WaitUntilAsync(_statistics.HasHandedOffAsync, $"a hand-off to {worker.Name}");
        }
    }

    private async Task CheckEveryRoutineWasCalledAsync()
    {
        await fleet.ThrowOnFaultAsync();
        if (!IsPostgreSql)
        {
            return;
        }

        var routines = release.ReadPrivateRoutines();
        var uncalled = await _statistics.FindUncalledAsync(routines);
        if (routines.Count == 0 || uncalled.Count > 0)
        {
            throw new CheckFailedException(
                $"Of the {routines.Count} private routines that the release's source names, it did not call these "
                    + $"on the migrated schema: {string.Join(", ", uncalled)}. Extend the workload to reach them."
            );
        }

        Print($"the release called all {routines.Count} of its private routines on the migrated schema");
    }

    private async Task FinishAsync(WorkerProcess worker)
    {
        await fleet.TellAsync(worker, Command.OnlyReplay);
        await _progress.WaitUntilHandledAsync();
        await worker.StopAsync();
        await fleet.ThrowOnFaultAsync();
    }

    private Task<string> ReadSchemaVersionAsync() => database.LineAsync("select max(version) from outbox.migration");

    private void Begin(string step)
    {
        Step = step;
        Print(step);
    }

    private void Print(string text) =>
        Console.WriteLine($"{release.Version} {database.Kind, -10} {_clock.Elapsed.TotalSeconds, 3:0} s  {text}");
}

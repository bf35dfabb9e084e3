using Outbox.Claiming;
using Outbox.Configuration;
using Outbox.FanOut;
using Outbox.Handlers;
using Outbox.Hosting;
using Outbox.Leases;
using Outbox.Loops;
using Outbox.Raising;
using Outbox.Recording;
using Outbox.Running;
using Outbox.Storage;

namespace Outbox.Testing;

/// <summary>
/// The real pipeline's parts, driven by hand one round and one run at a time, so that a test sees the same order every
/// time.
/// </summary>
internal sealed class ManualWorker
{
    private const int MostRuns = 20_000;

    private readonly OutboxDatabase _database;
    private readonly WorkerInfo _worker;
    private readonly ClaimTracker _claims = new();
    private readonly ClaimPlanner _planner;
    private readonly ScheduleTicker _ticker;
    private readonly HandlerRunner _runner;
    private readonly DeadRequestReporter _deadRequests;
    private readonly Recorder _recorder;

    public ManualWorker(OutboxDatabase database, IReadOnlyDictionary<int, Route> routes)
    {
        // No loop runs here, so the wake-ups start nothing.
        var wakeUps = new WakeUps();
        _database = database;
        _worker = WorkerInfo.New(routes.Keys, TimeSpan.FromMinutes(2));
        _planner = new ClaimPlanner(routes, slots: 1, _claims, findStuck: () => []);
        _ticker = database.CreateTicker(wakeUps);
        _runner = database.CreateRunner(
            _worker.Id,
            heartbeatFailedSince: _ => Task.FromResult(false),
            reportProgress: _ => { }
        );
        _deadRequests = database.CreateDeadRequestReporter();
        _recorder = database.CreateRecorder(
            _worker.Id,
            _deadRequests,
            new ActivityWriter(database.Store.Repairs, wakeUps),
            wakeUps
        );
    }

    /// <summary>Returns how long it is until something else may be due.</summary>
    public async Task<TimeSpan?> RunUntilIdleAsync(List<HandlerRun> runs, CancellationToken cancellationToken)
    {
        using (var connection = _database.Store.Workers.Connect(_worker))
        {
            connection.Beat();
        }

        await RunRoundAsync(_ticker, cancellationToken);
        while (runs.Count < MostRuns)
        {
            var fanOut = await _database.Store.FanOut.FanOutAsync(_worker.Id, Processor.BatchSize, cancellationToken);
            if (fanOut.More)
            {
                // Fan out every event before any request runs.
                continue;
            }

            var claimed = await RunNextAsync(runs, cancellationToken);
            var wait = new[] { fanOut.NextDue, claimed.AskAgainIn }.Min();
            if (claimed is { Requests.Count: 0, KeysChanged: false })
            {
                await _deadRequests.Delivered;
                var (now, schedules) = await _database.Store.Schedules.ListAsync(cancellationToken);
                return schedules
                    .Where(schedule => schedule.NextAt > now)
                    .Select(schedule => schedule.NextAt - now)
                    .Append(wait)
                    .Min();
            }
        }

        throw new OutboxAssertionException(
            $"The outbox is still busy after {MostRuns} runs. Does a handler raise the event that it handles? The runs",
            runs
        );
    }

    public Task LeaveAsync() => _database.Store.Workers.LeaveAsync(_worker.Id, CancellationToken.None);

    private static async Task RunRoundAsync(RepeatingTask task, CancellationToken cancellationToken)
    {
        await task.RunAsync(cancellationToken);
        if (task.Error is { } error)
        {
            System.Runtime.ExceptionServices.ExceptionDispatchInfo.Throw(error);
        }
    }

    /// <summary>Handlers do not take turns here, because the time that their runs take is not the same each time.</summary>
    private async Task<ClaimResult> RunNextAsync(List<HandlerRun> runs, CancellationToken cancellationToken)
    {
        using var claim = _claims.Open(0);
        var query = new ClaimQuery(
            _worker.Id,
            claim.Lease,
            _planner.For(_planner.HandlerIds, _ => 1),
            Limit: 1,
            long.MaxValue
        )
        {
            Exhaustive = true,
        };
        var claimed = await _database.Store.Claims.ClaimAsync(query, cancellationToken);
        _planner.Remember(claimed);
        var held = claimed.Requests.Select(request => claim.Hold(request, _planner.Routes[request.SubscriptionId]));
        await RunAsync([.. held], runs, cancellationToken);
        return claimed;
    }

    /// <summary>A batch takes what there is, without waiting to fill.</summary>
    private async Task RunAsync(HeldRequest[] claimed, List<HandlerRun> runs, CancellationToken cancellationToken)
    {
        var waiting = new WorkQueue(_database.Outbox.Time, onBatchDue: () => { });
        waiting.Add(claimed);
        waiting.EndWaits();
        while (waiting.Take() is { } work)
        {
            using var run = new ActiveRun(work, _database.Outbox.Time, abandon: _ => { });
            var results = await _runner.RunAsync(run);
            waiting.Ended(work);
            _recorder.Add(results);
            runs.AddRange(results.Where(result => result.Exception is not PostponedException).Select(ToHandlerRun));
        }

        while (!_recorder.IsIdle)
        {
            await RunRoundAsync(_recorder, cancellationToken);
        }
    }

    private static HandlerRun ToHandlerRun(RunResult result) =>
        new()
        {
            HandlerName = result.Held.Route.Handler.Name,
            EventName = result.Held.Request.Event.Name,
            EventId = result.Held.Request.Event.Id,
            Attempt = result.Held.Request.Errors + 1,
            State = result.Outcome.Kind switch
            {
                OutcomeKind.Succeeded or OutcomeKind.Committed => RequestState.Succeeded,
                OutcomeKind.Dead => RequestState.Dead,
                _ => RequestState.Pending,
            },
            Error = result.Exception,
        };
}

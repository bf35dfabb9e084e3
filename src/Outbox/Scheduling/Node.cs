using Outbox.Administration;
using Outbox.Configuration;
using Outbox.Execution;
using Outbox.Processing;
using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Scheduling;

/// <summary>Wires one process's pipeline together, starts it, and takes it down in order.</summary>
internal sealed class Node : IDisposable
{
    private static readonly TimeSpan WaitAfterCancelling = TimeSpan.FromSeconds(2);

    private readonly OutboxInstance _outbox;
    private readonly WorkerInfo _worker;
    private readonly CancellationTokenSource _halt = new();
    private readonly TaskCompletionSource<DatabaseChangedException> _changed = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly RefusedEvents _refusedEvents;
    private readonly Lease _lease;
    private readonly Processor _processor;
    private readonly Dispatcher _dispatcher;
    private readonly Executor _executor;
    private readonly Recorder _recorder;
    private readonly Recovery _recovery;
    private readonly Obituaries _obituaries;
    private readonly ActivityWriter _activity;
    private readonly Ticker? _ticker;
    private readonly Duty[] _duties;
    private readonly Task _loops;

    public Node(OutboxInstance outbox, IReadOnlyDictionary<int, Route> routes, bool paused)
    {
        _outbox = outbox;
        var (options, store, logger) = (outbox.Settings.Options, outbox.Store, outbox.Logger);
        _worker = WorkerInfo.New(routes.Keys, options.LeaseDuration);

        var claims = new Claims();
        _lease = new Lease(options.LeaseDuration);
        _obituaries = new Obituaries(outbox.Services, logger);
        _activity = new ActivityWriter(store.Repairs);
        _recorder = new Recorder(outbox, _worker.Id, _obituaries, _activity);
        var progress = new ProgressWriter(store.Requests, _worker.Id);
        _executor = new Executor(options.Workers, new HandlerRunner(outbox, _worker.Id, _lease.SawOutageAsync, progress.Report), _recorder, _lease, outbox.Time);
        _recovery = new Recovery(store.Workers, _worker.Id, _lease, claims, Announce, logger);
        _dispatcher = new Dispatcher(store.Requests, _worker.Id, new Shares(routes, options.Workers, claims, _executor.IsStuck), _lease, claims, _executor, _recorder);
        _refusedEvents = new RefusedEvents(store.FanOut, store.Errors, _worker.Id, logger);
        _processor = new Processor(store.FanOut, _worker.Id, outbox.Metrics, _dispatcher, _refusedEvents, _changed);
        _ticker = outbox.Settings.Schedules.Count > 0 ? new Ticker(outbox, _processor.Wake) : null;
        _duties = [.. new Duty?[] { _ticker, _processor, _recorder, _dispatcher, progress, _recovery, _activity, new Retention(store.Repairs, options) }.OfType<Duty>()];

        _dispatcher.ClaimLost = _recovery.SuspectStrays;
        _dispatcher.KeysChanged = _processor.Wake;
        _executor.HasRoom = _dispatcher.RoomWasMade;
        _recorder.Recorded = waiting =>
        {
            Announce(waiting);
            _dispatcher.RoomWasMade();
        };
        _lease.Lost = () =>
        {
            logger.LeaseLost(_worker.Name);
            _executor.Interrupt();
        };
        _lease.Gained = () => Announce(Waiting.Requests | Waiting.Orphans);

        Loop[] loops = options.Scheduler == SchedulerKind.Cooperative ? [new Loop(_duties, logger)] : [.. _duties.Select(duty => new Loop([duty], logger))];
        SetPaused(paused);
        _loops = Task.WhenAll(loops.Select(loop => Task.Run(() => loop.RunAsync(_halt.Token))));
        new Watch(store.Workers, _worker, options.PollInterval, _lease, new PoolGuard(() => _executor.Busy, logger), Announce, _changed, logger).Start(_halt.Token);
        logger.Started(_worker.Name, options.Scheduler, options.Workers);
    }

    public int Running => _executor.Running;

    public Exception? Error => _lease.Error ?? _duties.Select(duty => duty.Error).FirstOrDefault(error => error is not null);

    public IEnumerable<string> Problems => new[] { _refusedEvents.Problem, _recorder.Problem }.OfType<string>();

    /// <summary>Completes when the database is no longer the one that this node's routes came from.</summary>
    public Task<DatabaseChangedException> DatabaseChanged => _changed.Task;

    public void SetPaused(bool paused)
    {
        _outbox.Commits.WakeProcessor = paused ? null : _processor.Wake;
        _executor.SetPaused(paused);
        _ticker?.Suspended = paused;
        _processor.Suspended = paused;
        _dispatcher.Suspended = paused;
        _dispatcher.RequestsAreReady();
    }

    public Task StopAsync(TimeSpan hostTimeout, CancellationToken cancellationToken) => StopAsync(
        _outbox.Settings.Options.ShutdownGrace, hostTimeout < TimeSpan.Zero ? TimeSpan.FromDays(2) : hostTimeout, cancellationToken);

    public Task StopAtOnceAsync() => StopAsync(TimeSpan.Zero, TimeSpan.FromSeconds(10), CancellationToken.None);

    /// <summary>The heartbeat goes on to the end, so that nothing is taken over while it is still finishing here.</summary>
    private async Task StopAsync(TimeSpan grace, TimeSpan budget, CancellationToken cancellationToken)
    {
        SetPaused(true);
        await WaitAsync(() => _executor.Running == 0, Shorter(grace, budget / 2), cancellationToken);
        _executor.Interrupt();
        await WaitAsync(() => _executor.Running == 0, Shorter(WaitAfterCancelling, budget / 5), cancellationToken);
        await WaitAsync(() => (_recorder.IsIdle && _obituaries.IsIdle) || _recorder.FailuresInARow > 3, Shorter(_worker.LeaseDuration, budget / 5), cancellationToken);

        Dispose();
        try
        {
            using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
            deadline.CancelAfter(Shorter(_worker.LeaseDuration, budget / 10));
            await LeaveAsync(deadline.Token).WaitAsync(deadline.Token);
        }
        catch (Exception) when (DatabaseChanged.IsCompleted)
        {
            // There may be nothing left to sign off from.
        }
        catch (Exception error)
        {
            _outbox.Logger.LeaveFailed(error);
        }
    }

    public void Dispose()
    {
        _outbox.Commits.WakeProcessor = null;
        _executor.SetPaused(true);
        _executor.Interrupt();
        _halt.Cancel();
        _lease.Dispose();
    }

    private static TimeSpan Shorter(TimeSpan first, TimeSpan second) => first < second ? first : second;

    private static async Task WaitAsync(Func<bool> condition, TimeSpan limit, CancellationToken cancellationToken)
    {
        var deadline = Uptime.Now + limit;
        while (!condition() && Uptime.Now < deadline && !cancellationToken.IsCancellationRequested)
        {
            await Task.Delay(5, CancellationToken.None);
        }
    }

    private async Task LeaveAsync(CancellationToken cancellationToken)
    {
        await _loops;

        // A handler that ignored cancellation may still be at work, so its request is left to wait out the lease.
        if (_executor.InUse is > 0 and var inUse)
        {
            _outbox.Logger.HandlersLeftRunning(inUse);
            return;
        }

        await _outbox.Store.Workers.ReleaseStraysAsync(_worker.Id, long.MaxValue, [], cancellationToken);
        await _outbox.Store.Workers.LeaveAsync(_worker.Id, cancellationToken);
    }

    private void Announce(Waiting waiting)
    {
        if (waiting.HasFlag(Waiting.Events))
        {
            _processor.Wake();
        }

        if (waiting.HasFlag(Waiting.Suspects))
        {
            _dispatcher.SuspectsAreWaiting();
        }

        if (waiting.HasFlag(Waiting.Requests))
        {
            _dispatcher.RequestsAreReady();
            _activity.Wake();
        }

        if (waiting.HasFlag(Waiting.Orphans))
        {
            _recovery.Wake();
        }
    }
}

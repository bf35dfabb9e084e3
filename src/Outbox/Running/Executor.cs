using Outbox.Common;
using Outbox.Leases;
using Outbox.Loops;
using Outbox.Recording;

namespace Outbox.Running;

/// <summary>
/// Runs claimed requests on a bounded number of slots, by priority and then age, refilling each slot as it frees.
/// </summary>
internal sealed class Executor
{
    /// <summary>
    /// Handlers that never really wait would otherwise keep a pool thread from the application for as long as there is
    /// work.
    /// </summary>
    private static readonly TimeSpan LongestTimeSlice = TimeSpan.FromMilliseconds(5);

    private readonly int _slots;
    private readonly HandlerRunner _runner;
    private readonly Recorder _recorder;
    private readonly Lease _lease;
    private readonly WakeUps _wakeUps;
    private readonly TimeProvider _time;
    private readonly Action<ActiveRun> _abandon;
    private readonly Lock _lock = new();
    private readonly WorkQueue _waiting;
    private readonly HashSet<ActiveRun> _running = [];
    private readonly HashSet<ActiveRun> _abandoned = [];
    private readonly ClaimSizer _claimSizer = new();
    private bool _slotIsStarting;
    private bool _paused;

    public Executor(int slots, HandlerRunner runner, Recorder recorder, Lease lease, WakeUps wakeUps, TimeProvider time)
    {
        _slots = slots;
        _runner = runner;
        _recorder = recorder;
        _lease = lease;
        _wakeUps = wakeUps;
        _time = time;
        _abandon = Abandon;
        _waiting = new WorkQueue(time, () => Add([]));
        wakeUps.LeaseLost.Subscribe(Interrupt);
    }

    public int Running => Read(() => _running.Count);

    /// <summary>
    /// How many requests are leased to code that is still running, which includes ordered runs that have overrun.
    /// </summary>
    public int InUse => Read(() => _running.Count + _abandoned.Count(run => run.Work.MustNotOverlap));

    /// <summary>How many handlers may be blocking a thread, or are about to.</summary>
    public int Busy => Read(() => (_running.Count + _waiting.Count > 0 ? _slots : 0) + _abandoned.Count);

    public bool HasWaiting => Read(() => _waiting.Count > 0);

    /// <summary>Whether some work will have to wait for a slot.</summary>
    public bool IsOverfull => Read(() => _running.Count + _waiting.Count > _slots);

    /// <summary>
    /// How much work to claim now. Zero until half of the extra work has started, so that claims stay large.
    /// </summary>
    public int Room => Read(CurrentRoom);

    public TimeSpan? SuspectStartedAt =>
        Read(() =>
            _waiting.Next is { First.IsSuspect: true }
                ? Uptime.Now
                : _running.FirstOrDefault(run => run.Work.First.IsSuspect)?.StartedAt
        );

    /// <summary>
    /// Whether a slot is free, nothing is waiting, and every running handler has been running for
    /// <paramref name="age"/>.
    /// </summary>
    public bool IsQuietFor(TimeSpan age) =>
        Read(() =>
            _waiting.Count == 0 && _running.Count < _slots && _running.All(run => Uptime.Now - run.StartedAt >= age)
        );

    /// <summary>
    /// Whether so many of a handler's runs have overrun and never returned that it should be given no more.
    /// </summary>
    public bool IsStuck(int handlerId) =>
        Read(() =>
            _abandoned.Count >= _slots && _abandoned.Count(run => run.Work.First.Route.HandlerId == handlerId) >= _slots
        );

    public void Add(IReadOnlyList<HeldRequest> requests)
    {
        lock (_lock)
        {
            _waiting.Add(requests);
            if (_paused)
            {
                Release(_waiting.RemoveAll());
            }

            StartSlot();
        }
    }

    /// <summary>Runs part-filled batches now, because no more can be claimed to fill them.</summary>
    public void StopGathering()
    {
        lock (_lock)
        {
            _waiting.EndWaits();
            Add([]);
        }
    }

    public void SetPaused(bool paused)
    {
        lock (_lock)
        {
            _paused = paused;
            Add([]);
        }
    }

    /// <summary>Gives back work that has waited for a slot this long, for a worker that can start it.</summary>
    public void ReleaseOlderThan(TimeSpan age)
    {
        var limit = Uptime.Now - age;
        lock (_lock)
        {
            Release(_waiting.Remove(work => work.QueuedAt < limit));
        }
    }

    /// <summary>Gives back what is waiting and cancels what is running, with no error spent.</summary>
    public void Interrupt()
    {
        lock (_lock)
        {
            Release(_waiting.RemoveAll());
            foreach (var run in _running)
            {
                run.Interrupt();
            }
        }
    }

    private T Read<T>(Func<T> read)
    {
        lock (_lock)
        {
            return read();
        }
    }

    private void Release(IEnumerable<HeldRequest> requests) => _recorder.Add([.. requests.Select(RunResult.Released)]);

    private int CurrentRoom()
    {
        var (extra, surplus) = (_claimSizer.Extra, _running.Count + _waiting.Count - _slots);
        return surplus <= extra / 2 ? extra - surplus : 0;
    }

    /// <summary>
    /// Each slot starts the next, so that no more are queued on the thread pool than it has threads for.
    /// </summary>
    private void StartSlot()
    {
        if (!_slotIsStarting && _waiting.Count > 0 && _running.Count < _slots)
        {
            _slotIsStarting = true;
            ThreadPool.UnsafeQueueUserWorkItem(
                static executor => _ = executor.RunSlotAsync(),
                this,
                preferLocal: false
            );
        }
    }

    private async Task RunSlotAsync()
    {
        ActiveRun? run;
        lock (_lock)
        {
            _slotIsStarting = false;
            run = TakeNext();
            StartSlot();
        }

        var sliceEnds = Uptime.Now + LongestTimeSlice;
        while (run is not null)
        {
            var running = _runner.RunAsync(run);
            var waited = !running.IsCompleted;
            var results = await running;
            sliceEnds = waited ? Uptime.Now + LongestTimeSlice : sliceEnds;
            run = Finish(run, results, takeNext: Uptime.Now < sliceEnds);
        }
    }

    private ActiveRun? TakeNext()
    {
        var term = _lease.Term;
        while (_running.Count < _slots && _waiting.Take() is { } work)
        {
            if (work.IsOf(term))
            {
                var run = new ActiveRun(work, _time, _abandon);
                _running.Add(run);
                return run;
            }

            _waiting.Ended(work);
            Release(work.Requests);
        }

        return null;
    }

    private ActiveRun? Finish(ActiveRun run, RunResult[] results, bool takeNext)
    {
        ActiveRun? next;
        bool hasRoom;
        run.Dispose();
        lock (_lock)
        {
            if (_running.Remove(run) || (_abandoned.Remove(run) && run.Work.MustNotOverlap))
            {
                _recorder.Add(results);
            }

            _waiting.Ended(run.Work);
            _claimSizer.Finished();
            next = takeNext ? TakeNext() : null;
            StartSlot();
            hasRoom = CurrentRoom() > 0;
        }

        _wakeUps.RunEnded.Send();
        if (hasRoom)
        {
            _wakeUps.RoomMade.Send();
        }

        return next;
    }

    /// <summary>
    /// The handler ignored its timeout. Its slot is freed and its error recorded, though its code cannot be stopped.
    /// </summary>
    private void Abandon(ActiveRun run)
    {
        var results = _runner.Abandon(run);
        lock (_lock)
        {
            if (!_running.Remove(run))
            {
                return;
            }

            _abandoned.Add(run);
            if (!run.Work.MustNotOverlap)
            {
                _recorder.Add(results);
            }

            StartSlot();
        }

        _wakeUps.RunEnded.Send();
        _wakeUps.RoomMade.Send();
    }
}

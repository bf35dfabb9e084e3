using Outbox.Scheduling;
using Outbox.Storage;

namespace Outbox.Execution;

/// <summary>Runs claimed requests on a bounded number of slots, by priority and then age, refilling each slot as it frees.</summary>
internal sealed class Executor(int workers, HandlerRunner runner, Recorder recorder, Lease lease, TimeProvider time)
{
    /// <summary>Handlers that never really wait would otherwise keep a pool thread from the application for as long as there is work.</summary>
    private static readonly TimeSpan LongestStint = TimeSpan.FromMilliseconds(5);

    private readonly Lock _gate = new();
    private readonly PriorityQueue<HeldRequest, (int Priority, long Id)> _waiting = new();
    private readonly HashSet<Run> _running = [];
    private readonly HashSet<Run> _abandoned = [];
    private readonly Appetite _appetite = new();
    private bool _slotIsStarting;
    private bool _paused;

    public Action? HasRoom { get; set; }

    public int Running => Read(() => _running.Count);

    /// <summary>How many handlers may be blocking a thread, or are about to.</summary>
    public int Busy => Read(() => (_running.Count + _waiting.Count > 0 ? workers : 0) + _abandoned.Count);

    public bool HasWaiting => Read(() => _waiting.Count > 0);

    /// <summary>How many requests to claim now. Zero until half of the extra ones have started, so that claims stay large.</summary>
    public int Room => Read(CurrentRoom);

    public TimeSpan? SuspectStartedAt => Read(() =>
        _waiting.Count == 1 && _waiting.Peek().IsSuspect ? Uptime.Now : _running.FirstOrDefault(run => run.Held.IsSuspect)?.StartedAt);

    /// <summary>Whether a slot is free, nothing is waiting, and every running handler has been running for <paramref name="age"/>.</summary>
    public bool IsQuietFor(TimeSpan age) => Read(() => _waiting.Count == 0 && _running.Count < workers && _running.All(run => Uptime.Now - run.StartedAt >= age));

    /// <summary>Whether so many of a handler's runs have overrun and never returned that it should be given no more.</summary>
    public bool IsStuck(int handlerId) => Read(() => _abandoned.Count >= workers && _abandoned.Count(run => run.Held.Route.HandlerId == handlerId) >= workers);

    public void Add(IReadOnlyList<HeldRequest> requests)
    {
        lock (_gate)
        {
            foreach (var held in requests)
            {
                _waiting.Enqueue(held, (held.Request.Priority, held.Request.Id));
            }

            if (_paused)
            {
                ReleaseWaiting(_ => true);
            }

            StartSlot();
        }
    }

    public void SetPaused(bool paused)
    {
        lock (_gate)
        {
            _paused = paused;
            ReleaseWaiting(_ => paused);
        }
    }

    public void ReleaseWaiting(Func<HeldRequest, bool> which)
    {
        lock (_gate)
        {
            if (!_waiting.UnorderedItems.Any(item => which(item.Element)))
            {
                return;
            }

            var all = _waiting.UnorderedItems.ToLookup(item => which(item.Element));
            _waiting.Clear();
            _waiting.EnqueueRange(all[false]);
            foreach (var (held, _) in all[true])
            {
                recorder.Add(held.Ended(OutcomeKind.Released));
            }
        }
    }

    /// <summary>Gives back what is waiting and cancels what is running, with no error spent.</summary>
    public void Interrupt()
    {
        lock (_gate)
        {
            ReleaseWaiting(_ => true);
            foreach (var run in _running)
            {
                run.Interrupt();
            }
        }
    }

    private T Read<T>(Func<T> read)
    {
        lock (_gate)
        {
            return read();
        }
    }

    private int CurrentRoom()
    {
        var (extra, surplus) = (_appetite.Extra, _running.Count + _waiting.Count - workers);
        return surplus <= extra / 2 ? extra - surplus : 0;
    }

    /// <summary>Each slot starts the next, so that no more are queued on the thread pool than it has threads for.</summary>
    private void StartSlot()
    {
        if (!_slotIsStarting && _waiting.Count > 0 && _running.Count < workers)
        {
            _slotIsStarting = true;
            ThreadPool.UnsafeQueueUserWorkItem(static executor => _ = executor.RunSlotAsync(), this, preferLocal: false);
        }
    }

    private async Task RunSlotAsync()
    {
        Run? run;
        lock (_gate)
        {
            _slotIsStarting = false;
            run = TakeNext();
        }

        var stintEnds = Uptime.Now + LongestStint;
        while (run is not null)
        {
            var result = await runner.RunAsync(run);
            run = Finish(run, result, takeNext: Uptime.Now < stintEnds);
        }
    }

    private Run? TakeNext()
    {
        Run? run = null;
        while (run is null && _running.Count < workers && _waiting.TryDequeue(out var held, out _))
        {
            if (held.Claim.Term == lease.Term)
            {
                _running.Add(run = new Run(held, time, Abandon));
            }
            else
            {
                recorder.Add(held.Ended(OutcomeKind.Released));
            }
        }

        StartSlot();
        return run;
    }

    private Run? Finish(Run run, Result result, bool takeNext)
    {
        Run? next;
        bool hasRoom;
        run.Dispose();
        lock (_gate)
        {
            if (_running.Remove(run) || (_abandoned.Remove(run) && run.MustNotOverlap))
            {
                recorder.Add(result);
            }

            _appetite.Finished();
            next = takeNext ? TakeNext() : null;
            StartSlot();
            hasRoom = CurrentRoom() > 0;
        }

        if (hasRoom)
        {
            HasRoom?.Invoke();
        }

        return next;
    }

    /// <summary>The handler ignored its timeout. Its slot is freed and its error recorded, though its code cannot be stopped.</summary>
    private void Abandon(Run run)
    {
        var result = runner.Abandon(run);
        lock (_gate)
        {
            if (!_running.Remove(run))
            {
                return;
            }

            _abandoned.Add(run);
            if (!run.MustNotOverlap)
            {
                recorder.Add(result);
            }

            StartSlot();
        }

        HasRoom?.Invoke();
    }
}

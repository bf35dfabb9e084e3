using System.Collections.Concurrent;
using System.Diagnostics;

namespace Outbox.Benchmarks.Workload;

/// <summary>
/// Which handlers ran for which events in this process. One bit per run keeps it out of the memory figures.
/// </summary>
internal sealed class Ledger(int events, bool timed = false, int milestone = 0)
{
    private readonly int[] _bits = new int[(events * OrderPlaced.Handlers / 32) + 1];
    private readonly ConcurrentQueue<double> _latencies = new();
    private int _runs;
    private int _repeats;
    private int _strays;
    private long _firstAt;
    private long _lastAt;
    private long _milestoneAt;

    /// <summary>Static, so that no contender pays for injecting it.</summary>
    public static Ledger Current { get; set; } = new(0);

    public int Runs => Volatile.Read(ref _runs);

    public void Sign(OrderPlaced e, int handler)
    {
        var now = Stopwatch.GetTimestamp();
        if (e.Number < 0 || e.Number >= events || e.Note is not { Length: OrderPlaced.NoteLength })
        {
            Interlocked.Increment(ref _strays);
            return;
        }

        var (word, bit) = Math.DivRem((e.Number * OrderPlaced.Handlers) + handler, 32);
        if ((Interlocked.Or(ref _bits[word], 1 << bit) & (1 << bit)) != 0)
        {
            Interlocked.Increment(ref _repeats);
            return;
        }

        if (timed)
        {
            _latencies.Enqueue(Stopwatch.GetElapsedTime(e.SavedAt, now).TotalMilliseconds);
        }

        _lastAt = now;
        var runs = Interlocked.Increment(ref _runs);
        if (runs == 1)
        {
            _firstAt = now;
        }

        if (runs == milestone)
        {
            _milestoneAt = now;
        }
    }

    public Tally Read() => new(_bits, Runs, _repeats, _strays, _firstAt, _lastAt, _milestoneAt, [.. _latencies]);
}

using System.Diagnostics;

namespace Outbox.Relaying;

/// <summary>
/// How many bytes of messages to move in one step. A step that is too large for a slow link would time out for ever,
/// so the limit shrinks after a failure, and grows back while steps are quick. A larger message goes alone.
/// </summary>
internal sealed class ByteLimit
{
    private const int Most = 1024 * 1024;
    private const int Least = 1024;

    private static readonly TimeSpan AlwaysQuick = TimeSpan.FromMilliseconds(100);

    /// <summary>After this long it grows anyway, because the failure may have had another cause.</summary>
    private static readonly TimeSpan GrowAnywayAfter = TimeSpan.FromMinutes(1);

    private readonly Lock _lock = new();
    private TimeSpan _quick;
    private long _changedAt;

    public int Bytes { get; private set; } = Most;

    /// <summary>How many of the first items fit: at least one, if there is any.</summary>
    public (int Count, long Bytes) Fit<T>(IEnumerable<T> items, Func<T, long> sizeOf)
    {
        var count = 0;
        var bytes = 0L;
        foreach (var size in items.Select(sizeOf))
        {
            if (count > 0 && bytes + size > Bytes)
            {
                break;
            }

            count++;
            bytes += size;
        }

        return (count, bytes);
    }

    /// <summary>Any failure counts, since a slow link also shows as a lost connection or a missing reply.</summary>
    public void Failed(long bytes, long startedAt)
    {
        var quarter = Stopwatch.GetElapsedTime(startedAt) / 4;
        lock (_lock)
        {
            _quick = quarter > AlwaysQuick ? quarter : AlwaysQuick;
            Change(Math.Min(Bytes, bytes / 4));
        }
    }

    public void Succeeded(long bytes, long startedAt)
    {
        lock (_lock)
        {
            var hasTimeToSpare = bytes >= Bytes / 2 && Stopwatch.GetElapsedTime(startedAt) < _quick;
            if (hasTimeToSpare || Stopwatch.GetElapsedTime(_changedAt) > GrowAnywayAfter)
            {
                Change(2L * Bytes);
            }
        }
    }

    private void Change(long bytes)
    {
        Bytes = (int)Math.Clamp(bytes, Least, Most);
        _changedAt = Stopwatch.GetTimestamp();
    }
}

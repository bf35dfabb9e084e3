using Outbox.Common;

namespace Outbox.PostgreSql;

/// <summary>
/// Where fan-out starts its scan, so that it does not wade through dead index entries that an old snapshot keeps from
/// vacuum. Transactions commit out of order, so the hint passes a position only in three steps: note who was raising
/// once the position had been drawn; see all of them gone; then scan past it once more. It therefore never skips an
/// event, nor reorders a key.
/// </summary>
internal sealed class FanOutHint
{
    /// <summary>
    /// Asking who is raising reads the server's lock table, so it is done only once in this many events.
    /// </summary>
    private const int EventsPerProbe = 1000;

    private const string Prepared = "prepared";

    private volatile Position _start = new(Guid.Empty, 0);
    private (long Seq, string[] Raisers)? _candidate;
    private long _cleared;
    private long _probed;

    public Position Start => _start;

    /// <summary>
    /// When to look behind the hint. No event is ever there, unless someone has set the sequence back.
    /// </summary>
    public TimeSpan NextSweep { get; set; }

    public bool IsSweepDue => _start.After > 0 && Uptime.Now >= NextSweep;

    public long ProbeBeyond => _probed + EventsPerProbe - 1;

    /// <summary>For a database that was replaced. The next round starts from the beginning.</summary>
    public void Forget() => _start = new Position(Guid.Empty, 0);

    /// <summary>
    /// Goes back to the beginning for now. A round that finds nothing there returns to where the hint was.
    /// </summary>
    public void Rewind() => _start = _start with { After = 0 };

    /// <summary>Called after each round. Rounds run one at a time.</summary>
    /// <param name="epoch">Changes with a crash or failover, which can undo unflushed rounds.</param>
    /// <param name="scannedTo">The round took every visible event up to here.</param>
    /// <param name="raisers">The transactions that were raising after that, if the round asked.</param>
    public void Advance(Guid epoch, long scannedTo, string[]? raisers)
    {
        if (epoch != _start.Epoch)
        {
            (_start, _cleared, _probed, _candidate) = (new Position(epoch, 0), 0, 0, null);
        }

        _start = new Position(epoch, Math.Max(_start.After, Math.Min(_cleared, scannedTo)));
        if (raisers is null)
        {
            return;
        }

        _probed = scannedTo;
        if (raisers.Length == 0)
        {
            (_cleared, _candidate) = (scannedTo, null);
        }
        else if (_candidate is not { } candidate)
        {
            _candidate = (scannedTo, raisers);
        }
        else if (!raisers.Contains(Prepared) && !raisers.Intersect(candidate.Raisers).Any())
        {
            (_cleared, _candidate) = (candidate.Seq, (scannedTo, raisers));
        }
    }

    internal sealed record Position(Guid Epoch, long After);
}

using Outbox.Configuration;
using Outbox.Scheduling;
using Outbox.Storage;

namespace Outbox.Execution;

/// <summary>Claims requests for the executor: as many as it has room for, and only while there may be some.</summary>
internal sealed class Dispatcher(IRequestStore store, int worker, Shares shares, Lease lease, Claims claims, Executor executor, Recorder recorder) : Duty("dispatch")
{
    private const long MaxHeldBytes = 64 * 1024 * 1024;

    private static readonly TimeSpan LongestHoard = TimeSpan.FromMilliseconds(500);

    /// <summary>A handler that has run this long is unlikely to be what kills processes, so a suspect need not wait for it, nor it for a suspect.</summary>
    private static readonly TimeSpan Quarantine = TimeSpan.FromSeconds(2);

    private static readonly TimeSpan QuarantineCheck = TimeSpan.FromMilliseconds(50);

    /// <summary>Going quiet for a suspect that a limit keeps refusing would hold up every other handler.</summary>
    private static readonly TimeSpan RestFromIsolating = TimeSpan.FromSeconds(30);

    private int _requestsMayWait = 1;
    private volatile bool _suspectsMayWait;
    private TimeSpan? _askAgainAt;
    private TimeSpan _nextIsolation;
    private int _fruitlessIsolations;

    /// <summary>A claim failed, and may have committed all the same.</summary>
    public Action? ClaimLost { get; set; }

    /// <summary>A claim left work for the processor.</summary>
    public Action? KeysChanged { get; set; }

    public void RequestsAreReady()
    {
        Volatile.Write(ref _requestsMayWait, 1);
        Wake();
    }

    public void SuspectsAreWaiting()
    {
        _suspectsMayWait = true;
        Wake();
    }

    public void RoomWasMade()
    {
        if (Volatile.Read(ref _requestsMayWait) == 1 || _suspectsMayWait)
        {
            Wake();
        }
    }

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        executor.ReleaseOlderThan(LongestHoard);
        if (_askAgainAt <= Uptime.Now)
        {
            (_askAgainAt, _requestsMayWait) = (null, 1);
        }

        if (lease.Term is not { } term)
        {
            return NextRound.WhenWoken;
        }

        var suspect = executor.SuspectStartedAt;
        if (suspect is null && _suspectsMayWait && Uptime.Now >= _nextIsolation)
        {
            return await IsolateSuspectAsync(term, cancellationToken);
        }

        if (Uptime.Now - suspect < Quarantine)
        {
            return new NextRound(QuarantineCheck);
        }

        var room = executor.Room;
        if (room > 0 && !recorder.IsBehind && claims.Bytes < MaxHeldBytes && Interlocked.Exchange(ref _requestsMayWait, 0) == 1)
        {
            _askAgainAt = null;
            foreach (var (handlers, limit) in shares.For(room))
            {
                await ClaimAsync(term, handlers, limit, suspects: false, cancellationToken);
            }
        }

        return new NextRound(executor.HasWaiting && !(_askAgainAt - Uptime.Now < LongestHoard) ? LongestHoard : _askAgainAt - Uptime.Now);
    }

    /// <summary>Runs one suspect with nothing new beside it, so that if the process dies again, the blame is clear.</summary>
    private async Task<NextRound> IsolateSuspectAsync(int term, CancellationToken cancellationToken)
    {
        if (!executor.IsQuietFor(Quarantine) || !recorder.IsIdle)
        {
            return new NextRound(QuarantineCheck);
        }

        _suspectsMayWait = await ClaimAsync(term, [.. shares.For(1).SelectMany(group => group.Handlers)], 1, suspects: true, cancellationToken) > 0;
        _fruitlessIsolations = _suspectsMayWait ? 0 : _fruitlessIsolations + 1;
        if (_fruitlessIsolations > 3)
        {
            _nextIsolation = Uptime.Now + RestFromIsolating;
        }

        return NextRound.AtOnce;
    }

    private async Task<int> ClaimAsync(int term, IReadOnlyList<HandlerShare> handlers, int limit, bool suspects, CancellationToken cancellationToken)
    {
        using var claim = claims.Open(term);
        ClaimResult result;
        try
        {
            result = await store.ClaimAsync(new ClaimQuery(worker, claim.Lease, handlers, limit, Math.Max(MaxHeldBytes - claims.Bytes, 1)) { Suspects = suspects }, cancellationToken);
        }
        catch
        {
            Volatile.Write(ref _requestsMayWait, 1);
            ClaimLost?.Invoke();
            throw;
        }

        claim.HasKeys = result.HasKeys;
        executor.Add([.. result.Requests.Select(request => claim.Hold(request, shares.Routes[request.SubscriptionId]))]);
        if (claims.Bytes >= MaxHeldBytes)
        {
            executor.StopGathering();
        }

        _askAgainAt = new[] { _askAgainAt, Uptime.Now + result.AskAgainIn }.Min();
        if (result.More)
        {
            RequestsAreReady();
        }

        if (result.KeysChanged)
        {
            KeysChanged?.Invoke();
        }

        return result.Requests.Count;
    }
}

using Outbox.Configuration;
using Outbox.Scheduling;
using Outbox.Storage;

namespace Outbox.Execution;

/// <summary>Claims requests for the executor: as many as it has room for, and only while there may be some.</summary>
internal sealed class Dispatcher(
    IRequestStore store, int worker, IReadOnlyDictionary<int, Route> routes, Lease lease, Claims claims, Executor executor, Recorder recorder, Action onLostClaim)
    : Duty("dispatch")
{
    private const long MaxHeldBytes = 64 * 1024 * 1024;

    /// <summary>A request that has waited this long for a slot goes back, for a worker that can start it.</summary>
    private static readonly TimeSpan LongestHoard = TimeSpan.FromMilliseconds(500);

    /// <summary>A handler that has run this long is unlikely to be what kills processes, so a suspect need not wait for it, nor it for a suspect.</summary>
    private static readonly TimeSpan Quarantine = TimeSpan.FromSeconds(2);

    private static readonly TimeSpan QuarantineCheck = TimeSpan.FromMilliseconds(50);

    private readonly HandlerShare[] _handlers = [.. routes.Values.GroupBy(route => route.HandlerId, route => route.SubscriptionId).Select(group => new HandlerShare(group.Key, [.. group], 0))];
    private int _requestsMayWait = 1;
    private volatile bool _suspectsMayWait;
    private TimeSpan? _askAgainAt;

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
        executor.ReleaseWaiting(held => Uptime.Now - held.Claim.OpenedAt > LongestHoard);
        if (_askAgainAt <= Uptime.Now)
        {
            (_askAgainAt, _requestsMayWait) = (null, 1);
        }

        if (lease.Term is not { } term || _handlers.Length == 0)
        {
            return NextRound.WhenWoken;
        }

        var suspect = executor.SuspectStartedAt;
        if (suspect is null && _suspectsMayWait)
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
            var result = await ClaimAsync(term, room, suspects: false, cancellationToken);
            _askAgainAt = Uptime.Now + result.AskAgainIn;
            if (result.More)
            {
                RequestsAreReady();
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

        var result = await ClaimAsync(term, 1, suspects: true, cancellationToken);
        _suspectsMayWait = result.Requests.Count > 0;
        return NextRound.AtOnce;
    }

    private async Task<ClaimResult> ClaimAsync(int term, int limit, bool suspects, CancellationToken cancellationToken)
    {
        using var claim = claims.Open(term);
        try
        {
            var shares = Array.ConvertAll(_handlers, handler => handler with { Limit = executor.IsStuck(handler.HandlerId) ? 0 : limit });
            var result = await store.ClaimAsync(new ClaimQuery(worker, claim.Lease, shares, limit, MaxHeldBytes - claims.Bytes) { Suspects = suspects }, cancellationToken);
            executor.Add([.. result.Requests.Select(request => claim.Hold(request, routes[request.SubscriptionId]))]);
            return result;
        }
        catch
        {
            Volatile.Write(ref _requestsMayWait, 1);
            onLostClaim();
            throw;
        }
    }
}

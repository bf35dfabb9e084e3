using Outbox.Configuration;
using Outbox.Scheduling;
using Outbox.Storage;

namespace Outbox.Execution;

/// <summary>Hands out this worker's lease tokens, and knows which still cover a request whose outcome is unrecorded.</summary>
internal sealed class Claims
{
    private readonly Lock _gate = new();
    private readonly HashSet<long> _live = [];
    private long _last;
    private long _bytes;

    /// <summary>The size of the payloads that this worker holds.</summary>
    public long Bytes => Interlocked.Read(ref _bytes);

    /// <summary>The token is live from before the claim is sent, so that its requests are never mistaken for strays.</summary>
    public Claim Open(int term)
    {
        lock (_gate)
        {
            _live.Add(++_last);
            return new Claim(this, _last, term);
        }
    }

    public (long Last, long[] Live) Snapshot()
    {
        lock (_gate)
        {
            return (_last, [.. _live]);
        }
    }

    /// <summary>One claim. It stays live until it is disposed and all of its requests are settled.</summary>
    internal sealed class Claim(Claims owner, long lease, int term) : IDisposable
    {
        private int _holders = 1;

        public long Lease => lease;

        public int Term => term;

        public TimeSpan OpenedAt { get; } = Uptime.Now;

        public HeldRequest Hold(ClaimedRequest request, Route route)
        {
            Interlocked.Increment(ref _holders);
            Interlocked.Add(ref owner._bytes, request.Event.Data.Length);
            return new HeldRequest(request, route, this);
        }

        public void Settle(ClaimedRequest request)
        {
            Interlocked.Add(ref owner._bytes, -request.Event.Data.Length);
            Dispose();
        }

        public void Dispose()
        {
            if (Interlocked.Decrement(ref _holders) == 0)
            {
                lock (owner._gate)
                {
                    owner._live.Remove(lease);
                }
            }
        }
    }
}

using Outbox.Storage;

namespace Outbox.Tests.Properties;

/// <summary>
/// The request state machine as plainly as it can be put, for two handlers of one event and two workers.
/// Time moves in steps that outlast every delay and lease.
/// </summary>
internal sealed class RequestModel
{
    private readonly List<Request> _requests = [];
    private readonly List<Request> _awaitingFanOut = [];
    private int _now;
    private bool _keysChanged;

    public HashSet<int> Alive { get; } = [1, 2];

    public int Attempts { get; private set; }

    /// <summary>As the public view shows them.</summary>
    public IEnumerable<string> Rows =>
        _requests.Select(r =>
            $"{r.Handler}|{(r.State is "running" or "succeeded" or "dead" ? r.State : "pending")}|{r.Errors}"
        );

    public void Raise(Guid id, string key, int? priority, bool delayed) =>
        _awaitingFanOut.AddRange(
            new Request(id, "plain", null, priority ?? 50) { Due = Due(delayed) },
            new Request(id, "ordered", key, priority ?? 40) { Due = Due(delayed) }
        );

    public void FanOut()
    {
        _requests.AddRange(_awaitingFanOut);
        _awaitingFanOut.Clear();
        _keysChanged = false;
        foreach (var request in _requests.Where(r => r.State == "waiting" && r.Due <= _now))
        {
            var isFirst =
                request.Key is null || request == _requests.First(r => r.Key == request.Key && r.State != "succeeded");
            request.State = isFirst ? "ready" : "waiting";
        }
    }

    /// <summary>A fan-out with an offer for the plain handler's requests.</summary>
    public List<Request> HandOff(int worker, int room)
    {
        var (made, waiting, keysChanged) = (
            _awaitingFanOut.ToList(),
            _requests.FindAll(r => r.State == "waiting"),
            _keysChanged
        );
        FanOut();
        var wanted = made.FindAll(r => r.Handler == "plain" && r.State == "ready");
        var othersMayGoFirst =
            keysChanged
            || waiting.Exists(r => r.State == "ready")
            || made.Except(wanted)
                .Any(other =>
                    (other.Key is not null || other.State == "ready") && wanted.Exists(r => r.Priority > other.Priority)
                );
        return Lease(worker, made.Count > room || othersMayGoFirst ? [] : wanted);
    }

    public List<Request> Claim(int worker, int limit, bool suspects) =>
        Lease(
            worker,
            _requests
                .Where(r => r.State == (suspects ? "suspect" : "ready") && r.Due <= _now)
                .OrderBy(r => suspects ? r.Crashes : r.Priority)
                .Take(limit)
        );

    /// <summary>Returns whether the request died under that claim, now or before.</summary>
    public bool Record(Request request, int claim, OutcomeKind kind, bool delayed)
    {
        if (request.State == "running" && request.Claims == claim)
        {
            if (kind is OutcomeKind.Retry or OutcomeKind.Dead)
            {
                (request.Errors, request.Crashes, Attempts) = (request.Errors + 1, 0, Attempts + 1);
            }

            request.Due = Due(delayed);
            _keysChanged |= kind == OutcomeKind.Succeeded && request.Key is not null;
            request.State = kind switch
            {
                OutcomeKind.Succeeded => "succeeded",
                OutcomeKind.Dead => "dead",
                _ => GivenBack(request, delayed),
            };
        }

        return request.State == "dead" && request.Claims == claim && kind is OutcomeKind.Retry or OutcomeKind.Dead;
    }

    public void PassTime()
    {
        _now++;
        Alive.Clear();
    }

    public int TakeOver() => Free(r => !Alive.Contains(r.Worker), crashes: 1);

    public int ReleaseUnheld(int worker) => Free(r => r.Worker == worker, crashes: 0);

    private static string GivenBack(Request request, bool delayed) =>
        request.Crashes >= ClaimedRequest.CrashesBeforeIsolation ? "suspect"
        : delayed ? "waiting"
        : "ready";

    private List<Request> Lease(int worker, IEnumerable<Request> requests)
    {
        var picked = requests.Where(_ => Alive.Contains(worker)).ToList();
        picked.ForEach(r => (r.State, r.Worker, r.Claims) = ("running", worker, r.Claims + 1));
        return [.. _requests.Intersect(picked)];
    }

    private int Due(bool delayed) => delayed ? _now + 1 : _now;

    private int Free(Func<Request, bool> which, int crashes)
    {
        var freed = _requests.Where(r => r.State == "running" && which(r)).ToList();
        foreach (var request in freed)
        {
            request.Crashes += crashes;
            request.State = GivenBack(request, delayed: false);
        }

        return freed.Count;
    }

    internal sealed class Request(Guid eventId, string handler, string key, int priority)
    {
        public Guid EventId => eventId;

        public string Handler => handler;

        public string Key => key;

        public int Priority => priority;

        public string State { get; set; } = "waiting";

        public int Due { get; set; }

        public int Errors { get; set; }

        public int Crashes { get; set; }

        public int Worker { get; set; }

        public int Claims { get; set; }
    }
}

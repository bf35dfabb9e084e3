using System.Data.Common;
using Outbox.Storage;

namespace Outbox.Sqlite;

/// <summary>Applies one handler's <see cref="SharedLimits"/> during one claim.</summary>
internal sealed class SharedLimitCheck
{
    private const string ReadState =
        "select rate_due, open_until, retries, retries_at from outbox_gate where handler_id = $1";

    /// <summary>
    /// The probe is the one request that an open circuit lets through. It stays the probe while it runs. Otherwise a
    /// handler that takes longer than the circuit stays open could never close it.
    /// </summary>
    private const string WriteState = """
        update outbox_gate
        set rate_due = $2, open_until = $3, retries = $5, retries_at = $6,
            probe_id = coalesce((select id from outbox_request where id = probe_id and state = 'running'), $4, probe_id)
        where handler_id = $1
        """;

    private const string CountRunningByWorker = """
        select worker_id, count(*)
        from outbox_request
        where state = 'running' and +handler_id = $1
        group by worker_id
        """;

    /// <summary>One that has queued for its saga was paced when it was first claimed.</summary>
    private const string ReadKey = $"""
        select e.key, r.key is not null, k.rate_due
        from outbox_request r
        cross join outbox_event e on e.seq = r.id / 100000
        left join outbox_key_rate k on k.handler_id = r.handler_id and k.key = e.key
        where r.id = $1 and e.key is not null and (r.key glob '{ISagaStore.Prefix}*') is not true
        """;

    private const string ChargeKey = "replace into outbox_key_rate values ($1, $2, $3)";

    private const string FreeKey = "update outbox_request set key = null where id = $1";

    private const string HoldBack = """
        update outbox_request
        set state = iif(key is null, 'blocked', 'scheduled'), key = $2, run_at = $3
        where id = $1
        """;

    /// <summary>A suspect that was held back returns as ready. It keeps its key, and so its turn.</summary>
    private const string IsolateAgain =
        "update outbox_request set state = 'suspect' where id = $1 and +state = 'ready' and crashes >= $2";

    private const string ForgetKeyRates = "delete from outbox_key_rate where handler_id = $1 and rate_due < $2";

    private readonly Session _session;
    private readonly int _handlerId;
    private readonly SharedLimits _limits;
    private readonly double _now;
    private double _rateDue;
    private double? _openUntil;
    private double _retries;

    public SharedLimitCheck(Session session, int worker, int handlerId, SharedLimits limits)
    {
        _session = session;
        _handlerId = handlerId;
        _limits = limits;
        _now = session.Now;

        var stored = session.Query(StoredState.Read, ReadState, handlerId)[0];
        _rateDue = stored.RateDue;
        _openUntil = limits.Breaker is null ? null : stored.OpenUntil;
        if (limits.Budget is not null)
        {
            // Time alone earns up to one retry.
            var earned = (_now - stored.RetriesAt) * limits.Budget.MinPerSecond / 1000;
            _retries = Math.Max(stored.Retries, Math.Min(1, stored.Retries + earned));
        }

        double?[] allowances = [int.MaxValue, AllowedByCircuit(), AllowedByRate(), AllowedByConcurrency(worker)];
        Most = (int)Math.Max(allowances.Min()!.Value, 0);
        MostRetries = limits.Budget is null ? Most : (int)Math.Max(Math.Floor(_retries), 0);
    }

    public int Most { get; }

    public int MostRetries { get; }

    public bool KeysChanged { get; private set; }

    /// <summary>Whether its key's rate lets a picked request start now. If not, it is put back to wait.</summary>
    public bool Passes(long request)
    {
        if (_limits.KeyRate is not { } rate)
        {
            return true;
        }

        if (_session.Query(KeyState.Read, ReadKey, request) is not [var (key, holdsKey, due)])
        {
            return true;
        }

        KeysChanged = true;
        if (_session.Execute(IsolateAgain, request, ClaimedRequest.CrashesBeforeIsolation) > 0)
        {
            return false;
        }

        var allowedAt = RateBase(due) - ((rate.Burst - 1) * rate.IntervalMs);
        if (allowedAt > _now)
        {
            _session.Execute(HoldBack, request, key, (long)Math.Ceiling(allowedAt));
            return false;
        }

        _session.Execute(ChargeKey, _handlerId, key, RateBase(due) + rate.IntervalMs);
        if (holdsKey && !_limits.Ordered)
        {
            _session.Execute(FreeKey, request);
        }

        return true;
    }

    /// <summary>
    /// Charges the limits for what was leased, and returns the milliseconds until they may let more through.
    /// </summary>
    public double? Charge(IReadOnlyList<(long Id, bool IsRetry)> taken)
    {
        if (_openUntil > _now)
        {
            return _openUntil - _now;
        }

        if (taken.Count > 0)
        {
            Spend(taken);
        }

        var isFull = taken.Count >= Most;
        double?[] waits =
        [
            isFull ? WaitForRateAndCircuit() : null,
            isFull && _limits.Concurrency is not null ? SharedLimits.RecheckMs : null,
            WaitForRetryBudget(tookAny: taken.Count > 0),
        ];
        return waits.Where(wait => wait >= 0).Min();
    }

    private void Spend(IReadOnlyList<(long Id, bool IsRetry)> taken)
    {
        if (_limits.Rate is { } rate)
        {
            _rateDue = RateBase(_rateDue) + (taken.Count * rate.IntervalMs);
        }

        long? probe = null;
        if (_openUntil is not null)
        {
            probe = taken[0].Id;
            _openUntil = _now + _limits.Breaker!.OpenFor.TotalMilliseconds;
        }

        var retriesEarned = taken.Sum(request => request.IsRetry ? -1 : _limits.RetriesPerFirstAttempt ?? 0);
        _retries = Math.Min(SharedLimits.MostSavedRetries, _retries + retriesEarned);
        _session.Execute(WriteState, _handlerId, _rateDue, _openUntil, probe, _retries, _now);
        _session.Execute(ForgetKeyRates, _handlerId, _now - SharedLimits.ToleranceMs);
    }

    private double? WaitForRateAndCircuit()
    {
        var burstMs = (_limits.Rate?.Burst - 1) * _limits.Rate?.IntervalMs;
        double?[] waits = [_rateDue - burstMs - _now, _openUntil - _now];
        return waits.Max();
    }

    private double? WaitForRetryBudget(bool tookAny)
    {
        if (_limits.Budget is null)
        {
            return null;
        }

        if (_retries < 1)
        {
            return (1 - _retries) * 1000 / _limits.Budget.MinPerSecond;
        }

        return tookAny ? 0 : null;
    }

    /// <summary>None while the circuit is open, and then one probe.</summary>
    private double? AllowedByCircuit() => _openUntil is { } until ? (until > _now ? 0 : 1) : null;

    private double? AllowedByRate() =>
        _limits.Rate is { } rate ? Math.Floor((_now - RateBase(_rateDue)) / rate.IntervalMs) + rate.Burst : null;

    private double? AllowedByConcurrency(int worker)
    {
        if (_limits.Concurrency is not { } mostRuns)
        {
            return null;
        }

        // Another worker's part-filled batch takes a whole run. This worker can still fill its own.
        var batchSize = _limits.BatchSize;
        var holders = _session.Query(
            row => (Worker: row.GetInt32(0), Count: row.GetDouble(1)),
            CountRunningByWorker,
            _handlerId
        );
        var taken = holders.Sum(held =>
            held.Worker == worker ? held.Count : Math.Ceiling(held.Count / batchSize) * batchSize
        );
        return ((double)mostRuns * batchSize) - taken;
    }

    /// <summary>Where a rate counts from: its due time, unless that is long past.</summary>
    private double RateBase(double due) => due >= _now - SharedLimits.ToleranceMs ? due : _now;

    private readonly record struct KeyState(string Key, bool HoldsKey, double RateDue)
    {
        public static KeyState Read(DbDataReader row) =>
            new(row.GetString(0), row.GetBoolean(1), row.IsDBNull(2) ? 0 : row.GetDouble(2));
    }

    private sealed record StoredState(double RateDue, double? OpenUntil, double Retries, double RetriesAt)
    {
        public static StoredState Read(DbDataReader row) =>
            new(row.GetDouble(0), row.IsDBNull(1) ? null : row.GetDouble(1), row.GetDouble(2), row.GetDouble(3));
    }
}

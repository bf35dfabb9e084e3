using Outbox.Rounds;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Execution;

/// <summary>Writes outcomes in batches, and keeps each until the store has taken it.</summary>
internal sealed class Recorder(OutboxInstance outbox, int worker, Obituaries obituaries, ActivityWriter activity) : Duty("recording")
{
    private const int BatchSize = 2000;

    /// <summary>When no key or limit waits for the outcomes, a rest lets them gather, which saves a flush to disk for every few.</summary>
    private static readonly TimeSpan RestToFill = TimeSpan.FromMilliseconds(15);

    private static readonly TimeSpan RetryRefusedAfter = TimeSpan.FromSeconds(5);

    private readonly OutcomeWriter _writer = new(outbox.Store.Requests, outbox.Store.Errors, worker);
    private readonly Lock _gate = new();
    private readonly Queue<Result> _queue = new();
    private readonly List<Result> _batch = [];
    private readonly List<Result> _refused = [];
    private TimeSpan _retryRefusedAt;
    private int _unrecorded;
    private volatile string? _problem;

    /// <summary>What the health check says, while the database refuses an outcome.</summary>
    public string? Problem => _problem;

    /// <summary>Called after each write, with the work that it may have created.</summary>
    public Action<Waiting>? Recorded { get; set; }

    public bool IsIdle => Volatile.Read(ref _unrecorded) == 0;

    /// <summary>So much is unrecorded that claiming more would only add to what a crash repeats.</summary>
    public bool IsBehind => Volatile.Read(ref _unrecorded) >= BatchSize;

    public void Add(ReadOnlySpan<Result> results)
    {
        if (results.IsEmpty)
        {
            return;
        }

        Interlocked.Add(ref _unrecorded, results.Length);
        lock (_gate)
        {
            foreach (var result in results)
            {
                _queue.Enqueue(result);
            }
        }

        Wake();
    }

    protected override async Task<NextRound> RunRoundAsync(CancellationToken cancellationToken)
    {
        bool more;
        lock (_gate)
        {
            while (_batch.Count < BatchSize && _queue.TryDequeue(out var result))
            {
                _batch.Add(result);
            }

            more = _queue.Count > 0;
        }

        await RetryRefusedAsync(cancellationToken);
        List<Outcome> outcomes = [.. _batch.Select(result => result.Outcome).Where(outcome => outcome.Kind != OutcomeKind.Committed)];
        var written = await _writer.WriteAsync(outcomes, cancellationToken);
        if (CircuitReports() is { Count: > 0 } reports)
        {
            await outbox.Store.Requests.ReportToCircuitsAsync(worker, reports, cancellationToken);
        }

        var created = Waiting.Nothing;
        foreach (var result in _batch)
        {
            if (written.Refused.TryGetValue(result.Held.Request.Id, out var refusal))
            {
                SetAside(result, refusal);
            }
            else
            {
                created |= Settle(result, written.Dead.Contains(result.Held.Request.Id));
            }
        }

        foreach (var ((handler, kind), count) in _batch.CountBy(result => (result.Held.Route.HandlerId, result.Outcome.Kind)))
        {
            activity.Count(handler, kind is OutcomeKind.Succeeded or OutcomeKind.Committed ? count : 0, kind is OutcomeKind.Retry or OutcomeKind.Dead ? count : 0);
        }

        Interlocked.Add(ref _unrecorded, -_batch.Count);
        var rest = created == Waiting.Nothing && _batch.Count < BatchSize / 4 ? RestToFill : TimeSpan.Zero;
        _batch.Clear();
        Recorded?.Invoke(created);
        return more ? NextRound.AtOnce : new NextRound(_refused.Count > 0 ? RetryRefusedAfter : null, rest);
    }

    /// <summary>Its request stays leased to this worker, so it is not run again meanwhile.</summary>
    private void SetAside(Result result, Exception refusal)
    {
        _refused.Add(result);
        _problem = $"The database refuses the outcome of request {result.Held.Request.Id}, which stays running: {refusal.Message}";
        outbox.Logger.OutcomeRefused(refusal, result.Held.Request.Id);
    }

    private async Task RetryRefusedAsync(CancellationToken cancellationToken)
    {
        if (_refused.Count == 0 || Uptime.Now < _retryRefusedAt)
        {
            return;
        }

        _retryRefusedAt = Uptime.Now + RetryRefusedAfter;
        var written = await _writer.WriteAsync(_refused.ConvertAll(result => result.Outcome), cancellationToken);
        foreach (var result in _refused.FindAll(result => !written.Refused.ContainsKey(result.Held.Request.Id)))
        {
            _refused.Remove(result);
            Recorded?.Invoke(Settle(result, written.Dead.Contains(result.Held.Request.Id)));
        }

        _problem = _refused.Count > 0 ? _problem : null;
    }

    private List<CircuitReport> CircuitReports() =>
    [
        .. _batch.Where(result => result.Held.Options.CircuitBreaker is not null)
            .GroupBy(result => result.Held.Route.HandlerId)
            .OrderBy(results => results.Key)
            .Select(results => new CircuitReport(
                results.Key,
                results.First().Held.Options.CircuitBreaker!,
                [.. results.Where(result => result.Verdict == Verdict.Working).Select(result => result.Held.Request.Id)],
                [.. results.Where(result => result.Verdict == Verdict.None).Select(result => result.Held.Request.Id)],
                results.Reverse().TakeWhile(result => result.Verdict != Verdict.Working).Count(result => result.Verdict == Verdict.Failing))),
    ];

    private Waiting Settle(Result result, bool died)
    {
        var (held, outcome, error, _) = result;
        held.Claim.Settle(held);
        outbox.Metrics.Recorded(outcome, held.Route.Handler.Name, died);
        using var scope = error is null ? null : outbox.Logger.BeginScope(new RequestLogScope(held));
        if (outcome.Kind == OutcomeKind.Retry)
        {
            outbox.Logger.HandlerFailed(error!, held.Route.Handler.Name, held.Request.Id, outcome.Failure!.Errors, outcome.Delay);
        }
        else if (outcome.Kind == OutcomeKind.Dead && died)
        {
            obituaries.Add(result);
        }

        return (held.Route.Handler.IsMetered ? Waiting.Requests : Waiting.Nothing) | outcome.Kind switch
        {
            OutcomeKind.Retry or OutcomeKind.Released => outcome.Delay > TimeSpan.Zero ? Waiting.Events : Waiting.Requests,
            _ => held.Claim.HasKeys ? Waiting.Events : Waiting.Nothing,
        };
    }
}

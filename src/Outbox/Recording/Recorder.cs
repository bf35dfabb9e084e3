using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.Recording;

/// <summary>Writes outcomes in batches, and keeps each until the store has taken it.</summary>
internal sealed class Recorder(
    OutcomeWriter writer,
    DeadRequestReporter deadRequests,
    ActivityWriter activity,
    WakeUps wakeUps,
    Metrics metrics,
    ILogger logger
) : RepeatingTask("recording")
{
    private const int BatchSize = 2000;

    /// <summary>
    /// When no key or limit waits for the outcomes, a rest lets them gather, which saves flushes to disk.
    /// </summary>
    private static readonly TimeSpan RestToFill = TimeSpan.FromMilliseconds(15);

    private static readonly TimeSpan RetryRefusedAfter = TimeSpan.FromSeconds(5);

    private readonly Lock _lock = new();
    private readonly Queue<RunResult> _queue = new();
    private readonly List<RunResult> _batch = [];
    private readonly List<RunResult> _refused = [];
    private TimeSpan _retryRefusedAt;
    private int _unrecorded;
    private volatile string? _problem;

    /// <summary>What the health check says, while the database refuses an outcome.</summary>
    public string? Problem => _problem;

    public bool IsIdle => Volatile.Read(ref _unrecorded) == 0;

    /// <summary>So much is unrecorded that claiming more would only add to what a crash repeats.</summary>
    public bool IsBehind => Volatile.Read(ref _unrecorded) >= BatchSize;

    public void Add(ReadOnlySpan<RunResult> results)
    {
        if (results.IsEmpty)
        {
            return;
        }

        Interlocked.Add(ref _unrecorded, results.Length);
        lock (_lock)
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
        var more = FillBatch();
        await RetryRefusedAsync(cancellationToken);
        var written = await writer.WriteAsync(_batch, cancellationToken);
        await writer.ReportToCircuitsAsync(_batch, cancellationToken);

        var created = FoundWork.Nothing;
        foreach (var result in _batch)
        {
            if (written.Refused.TryGetValue(result.Held.Request.Id, out var refusal))
            {
                SetAside(result, refusal);
            }
            else
            {
                created |= Settle(result, written);
            }
        }

        CountActivity();
        Interlocked.Add(ref _unrecorded, -_batch.Count);
        var rest = created == FoundWork.Nothing && _batch.Count < BatchSize / 4 ? RestToFill : TimeSpan.Zero;
        _batch.Clear();
        wakeUps.SendFor(created);
        wakeUps.RoomMade.Send();
        return more ? NextRound.AtOnce : new NextRound(_refused.Count > 0 ? RetryRefusedAfter : null, rest);
    }

    /// <summary>The work that a recorded outcome makes for the other steps.</summary>
    private static FoundWork WorkCreatedBy(RunResult result)
    {
        var (held, outcome, _, _) = result;
        var underLimit = held.Route.Handler.IsLimited ? FoundWork.Requests : FoundWork.Nothing;
        if (outcome.Kind is OutcomeKind.Retry or OutcomeKind.Released)
        {
            // The processor times a delay.
            return underLimit | (outcome.Delay > TimeSpan.Zero ? FoundWork.Events : FoundWork.Requests);
        }

        // The processor admits a key's next request.
        return underLimit | (held.Claim.HasKeys ? FoundWork.Events : FoundWork.Nothing);
    }

    /// <summary>
    /// Tops up the batch, which still holds what a failed round left. Returns whether more is queued.
    /// </summary>
    private bool FillBatch()
    {
        lock (_lock)
        {
            while (_batch.Count < BatchSize && _queue.TryDequeue(out var result))
            {
                _batch.Add(result);
            }

            return _queue.Count > 0;
        }
    }

    private FoundWork Settle(RunResult result, WrittenOutcomes written)
    {
        var (held, outcome, error, _) = result;
        var died = written.Dead.Contains(held.Request.Id);
        held.Claim.Settle(held);
        metrics.Recorded(outcome, held.Route.Handler.Name, died);
        using var scope = error is null ? null : logger.BeginScope(new RequestLogScope(held));
        if (outcome.Kind == OutcomeKind.Retry)
        {
            logger.HandlerFailed(
                error!,
                held.Route.Handler.Name,
                held.Request.Id,
                outcome.Failure!.Errors,
                outcome.Delay
            );
        }
        else if (outcome.Kind == OutcomeKind.Dead && died)
        {
            deadRequests.Add(result);
        }

        return WorkCreatedBy(result);
    }

    private void CountActivity()
    {
        var counts = _batch.CountBy(result => (result.Held.Route.HandlerId, result.Outcome.Kind));
        foreach (var ((handlerId, kind), count) in counts)
        {
            var succeeded = kind is OutcomeKind.Succeeded or OutcomeKind.Committed ? count : 0;
            var failed = kind is OutcomeKind.Retry or OutcomeKind.Dead ? count : 0;
            activity.Count(handlerId, succeeded, failed);
        }
    }

    /// <summary>Its request stays leased to this worker, so it is not run again meanwhile.</summary>
    private void SetAside(RunResult result, Exception refusal)
    {
        var id = result.Held.Request.Id;
        _refused.Add(result);
        _problem = $"The database refuses the outcome of request {id}, which stays running: {refusal.Message}";
        logger.OutcomeRefused(refusal, id);
    }

    private async Task RetryRefusedAsync(CancellationToken cancellationToken)
    {
        if (_refused.Count == 0 || Uptime.Now < _retryRefusedAt)
        {
            return;
        }

        _retryRefusedAt = Uptime.Now + RetryRefusedAfter;
        var written = await writer.WriteAsync(_refused, cancellationToken);
        foreach (var accepted in _refused.FindAll(result => !written.Refused.ContainsKey(result.Held.Request.Id)))
        {
            _refused.Remove(accepted);
            wakeUps.SendFor(Settle(accepted, written));
        }

        _problem = _refused.Count > 0 ? _problem : null;
    }
}

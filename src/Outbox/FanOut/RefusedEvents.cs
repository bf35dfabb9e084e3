using Microsoft.Extensions.Logging;
using Outbox.Common;
using Outbox.Storage;
using Outbox.Telemetry;

namespace Outbox.FanOut;

/// <summary>
/// Keeps fan-out going when the database refuses to move an event. It finds that event with ever smaller rounds,
/// and leaves it waiting, together with the later events of its key. It tries them again every few seconds.
/// </summary>
internal sealed class RefusedEvents(IFanOutStore store, DatabaseErrors errors, int worker, ILogger logger)
{
    /// <summary>With more than this, the fault is not in single events, and fan-out fails as a whole.</summary>
    private const int MostSkipped = 100;

    private static readonly TimeSpan RetryInterval = TimeSpan.FromSeconds(5);

    private readonly Dictionary<Guid, Exception> _skipped = [];
    private readonly HashSet<Guid> _logged = [];
    private TimeSpan _retryAt;
    private volatile string? _problem;

    /// <summary>What the health check says, while any event is left waiting.</summary>
    public string? Problem => _problem;

    /// <summary>
    /// Runs <paramref name="ordinaryRound"/> if it can, and otherwise a round without the refused events.
    /// </summary>
    public async Task<FanOutResult> FanOutAsync(
        Func<Task<FanOutResult>> ordinaryRound,
        CancellationToken cancellationToken
    )
    {
        if (_skipped.Count == 0 || Uptime.Now >= _retryAt)
        {
            _skipped.Clear();
            try
            {
                var result = await ordinaryRound();
                _problem = null;
                _logged.Clear();
                return result;
            }
            catch (Exception error) when (errors.IsRefusal(error))
            {
                _retryAt = Uptime.Now + RetryInterval;
            }
        }

        try
        {
            var result = await FanOutTheOthersAsync(cancellationToken);
            Report();
            return result;
        }
        catch
        {
            // A round that fails whatever it leaves out shows nothing against those events.
            _skipped.Clear();
            throw;
        }
    }

    private async Task<FanOutResult> FanOutTheOthersAsync(CancellationToken cancellationToken)
    {
        var limit = Processor.BatchSize;
        while (true)
        {
            Guid[] skipped = [.. _skipped.Keys];
            try
            {
                return await store.FanOutExceptAsync(worker, limit, skipped, cancellationToken);
            }
            catch (Exception error) when (limit > 1 && errors.IsRefusal(error))
            {
                limit /= 10;
            }
            catch (Exception error) when (skipped.Length < MostSkipped && errors.IsRefusal(error))
            {
                if (await store.FindNextAsync(skipped, cancellationToken) is not { } refused)
                {
                    throw;
                }

                _skipped[refused] = error;
            }
        }
    }

    private void Report()
    {
        foreach (var (eventId, error) in _skipped)
        {
            var statement = store.StatementToDelete(eventId);
            _problem =
                $"The database refuses to fan out the event {eventId}, which waits, as do later events of its key: "
                + $"{error.Message} Remove the cause, or the event: {statement}";
            if (_logged.Add(eventId))
            {
                logger.EventRefused(error, eventId, statement);
            }
        }
    }
}

using System.Runtime.InteropServices;
using System.Text.Json;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class ClaimStore(Database database) : IClaimStore
{
    private const string Claim = "select * from outbox._claim($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11::json)";

    /// <summary>One for each group of handlers that is claimed together, keyed by its first handler's id.</summary>
    private readonly Dictionary<int, ClaimHint> _hints = [];

    public async Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken)
    {
        if (query.Handlers.Count == 0)
        {
            return new ClaimResult([], More: false);
        }

        var hint = query.Exhaustive ? new ClaimHint() : HintFor(query.Handlers[0].HandlerId);
        var subscriptions = query
            .Handlers.SelectMany(
                handler => handler.Subscriptions,
                (handler, id) => (Id: id, handler.HandlerId, handler.Limit)
            )
            .ToArray();
        var (startPriority, startId) = hint.Begin();
        var statement = database.Statement(
            Claim,
            query.Worker,
            query.Lease,
            Array.ConvertAll(subscriptions, subscription => subscription.Id),
            Array.ConvertAll(subscriptions, subscription => subscription.HandlerId),
            Array.ConvertAll(subscriptions, subscription => subscription.Limit),
            query.Limit,
            query.MaxBytes,
            startPriority,
            startId,
            query.Suspects,
            LimitsAsJson(query.Handlers)
        );
        var result = await database.SendAsync(
            [statement],
            reader => ReadClaimAsync(reader, query.Lease, cancellationToken),
            cancellationToken
        );
        if (query.Suspects)
        {
            return result;
        }

        var nextSweepIn = hint.End(result.Requests);
        return result with { AskAgainIn = new[] { result.AskAgainIn, nextSweepIn }.Min() };
    }

    private ClaimHint HintFor(int firstHandlerId) =>
        CollectionsMarshal.GetValueRefOrAddDefault(_hints, firstHandlerId, out _) ??= new ClaimHint();

    /// <summary>The handlers' shared limits as rows of the SQL type <c>_limits</c>, or null if none has any.</summary>
    private static string? LimitsAsJson(IReadOnlyList<HandlerQuota> handlers) =>
        handlers.All(handler => handler.SharedLimits is null)
            ? null
            : JsonSerializer.Serialize(
                from handler in handlers
                let limits = handler.SharedLimits
                where limits is not null
                select new
                {
                    handler_id = handler.HandlerId,
                    batch_size = limits.BatchSize,
                    ordered = limits.Ordered,
                    concurrency = limits.Concurrency,
                    interval_ms = limits.Rate?.IntervalMs,
                    burst = limits.Rate?.Burst,
                    key_interval_ms = limits.KeyRate?.IntervalMs,
                    key_burst = limits.KeyRate?.Burst,
                    open_ms = limits.Breaker?.OpenFor.TotalMilliseconds,
                    retries_per_first = limits.RetriesPerFirstAttempt,
                    retries_per_ms = limits.Budget?.MinPerSecond / 1000,
                    most_retries = limits.Budget is null ? 0 : SharedLimits.MostSavedRetries,
                    tolerance_ms = SharedLimits.ToleranceMs,
                    recheck_ms = SharedLimits.RecheckMs,
                    suspect_after = ClaimedRequest.CrashesBeforeIsolation,
                }
            );

    private static async Task<ClaimResult> ReadClaimAsync(
        NpgsqlDataReader reader,
        long lease,
        CancellationToken cancellationToken
    )
    {
        await reader.ReadAsync(cancellationToken);
        var more = reader.GetBoolean(0);
        var waitMs = reader.GetFieldValue<double?>(1);
        var keysChanged = reader.GetBoolean(2);
        var hasKeys = reader.GetBoolean(3);

        // Each remaining row is one event, with its claimed requests as parallel arrays.
        var requests = new List<ClaimedRequest>();
        while (await reader.ReadAsync(cancellationToken))
        {
            var ids = reader.GetFieldValue<long[]>(4);
            var priorities = reader.GetFieldValue<int[]>(5);
            var errors = reader.GetFieldValue<int[]>(6);
            var crashes = reader.GetFieldValue<short[]>(7);
            var @event = EventColumns.Read(reader, 8);
            for (var i = 0; i < ids.Length; i++)
            {
                requests.Add(new ClaimedRequest(ids[i], lease, priorities[i], errors[i], crashes[i], @event));
            }
        }

        return new ClaimResult(requests, more, SharedLimits.Wait(waitMs), keysChanged, hasKeys);
    }
}

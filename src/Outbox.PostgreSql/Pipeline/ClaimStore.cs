using System.Runtime.InteropServices;
using System.Text.Json;
using Npgsql;
using Outbox.Storage;

namespace Outbox.PostgreSql;

internal sealed class ClaimStore(Database database) : IClaimStore
{
    private const string Claim = "select * from outbox._claim($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11::json)";

    /// <summary>One for each group of handlers that is claimed together, by the first of them.</summary>
    private readonly Dictionary<int, ClaimHint> _hints = [];

    public async Task<ClaimResult> ClaimAsync(ClaimQuery query, CancellationToken cancellationToken)
    {
        if (query.Handlers.Count == 0)
        {
            return new ClaimResult([], More: false);
        }

        var hint = query.Exhaustive
            ? new ClaimHint()
            : CollectionsMarshal.GetValueRefOrAddDefault(_hints, query.Handlers[0].HandlerId, out _) ??=
                new ClaimHint();
        var wanted = query
            .Handlers.SelectMany(
                handler => handler.Subscriptions,
                (handler, id) => (Id: id, handler.HandlerId, handler.Limit)
            )
            .ToArray();
        var (priority, id) = hint.Begin();
        var statement = database.Statement(
            Claim,
            query.Worker,
            query.Lease,
            Array.ConvertAll(wanted, w => w.Id),
            Array.ConvertAll(wanted, w => w.HandlerId),
            Array.ConvertAll(wanted, w => w.Limit),
            query.Limit,
            query.MaxBytes,
            priority,
            id,
            query.Suspects,
            LimitsAsJson(query.Handlers)
        );
        var result = await database.SendAsync(
            [statement],
            reader => ReadClaimAsync(reader, query.Lease, cancellationToken),
            cancellationToken
        );
        return query.Suspects
            ? result
            : result with
            {
                AskAgainIn = new[] { result.AskAgainIn, hint.End(result.Requests) }.Min(),
            };
    }

    /// <summary>As rows of the type <c>_limits</c>.</summary>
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
        var (more, waitMs, keysChanged, hasKeys) = (
            reader.GetBoolean(0),
            reader.GetFieldValue<double?>(1),
            reader.GetBoolean(2),
            reader.GetBoolean(3)
        );
        var requests = new List<ClaimedRequest>();
        while (await reader.ReadAsync(cancellationToken))
        {
            var (ids, priorities, errors, crashes) = (
                reader.GetFieldValue<long[]>(4),
                reader.GetFieldValue<int[]>(5),
                reader.GetFieldValue<int[]>(6),
                reader.GetFieldValue<short[]>(7)
            );
            var @event = EventColumns.Read(reader, 8);
            for (var i = 0; i < ids.Length; i++)
            {
                requests.Add(new ClaimedRequest(ids[i], lease, priorities[i], errors[i], crashes[i], @event));
            }
        }

        return new ClaimResult(requests, more, SharedLimits.Wait(waitMs), keysChanged, hasKeys);
    }
}

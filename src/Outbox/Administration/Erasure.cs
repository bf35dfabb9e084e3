using System.Runtime.CompilerServices;
using Outbox.Common;
using Outbox.Loops;
using Outbox.Storage;

namespace Outbox.Administration;

/// <summary>
/// Erases events in small transactions. It goes from the newest back, so that cancelling a key's holder admits no
/// request that is about to be canceled.
/// </summary>
internal sealed class Erasure(
    IReportStore reports,
    IRepairStore repairs,
    CommitSignal commits,
    string actor,
    string? databaseTenant,
    EraseOptions options
)
{
    /// <summary>What stands in the place of an error's text.</summary>
    public const string ErasedText = "(erased)";

    private const int Step = 500;

    public async Task<EraseResult> RunAsync(EventFilter filter, CancellationToken cancellationToken)
    {
        var scan = new EventScan(reports, filter, databaseTenant);
        var target = Describe(filter);
        var counted = await CountAsync(scan, cancellationToken);
        if (options.DryRun || counted.Events == 0)
        {
            return counted;
        }

        if (counted.Unfinished > 0 && !options.CancelUnfinished)
        {
            throw new RepairRefusedException(
                $"Nothing was erased, because of unfinished events: {counted.Unfinished} of {counted.Events}. "
                    + "They are not fanned out, or have a pending, running or dead request. "
                    + "Let them finish, or have them canceled."
            );
        }

        var quoted = await QuotedErrors.ReadAsync(reports, repairs, cancellationToken);
        var record = await repairs.RecordAsync(actor, "erase", target, cancellationToken);
        var (erased, left) = (0L, 0L);
        await foreach (var events in FindAsync(scan, cancellationToken))
        {
            var seqs = events.Select(found => found.Seq).ToArray();
            await quoted.EraseThoseOfAsync(seqs, cancellationToken);

            var started = Uptime.Now;
            var step = await repairs.EraseAsync(seqs, options.CancelUnfinished, ErasedText, record, cancellationToken);
            (erased, left) = (erased + step.Erased, left + step.Unfinished);
            commits.Signal();
            options.Progress?.Report(erased);

            // Fan-out has waited for the step, and now gets as long.
            await Task.Delay(Uptime.Now - started, cancellationToken);
        }

        if (left > 0)
        {
            var cause = options.CancelUnfinished ? "have a running request" : "became unfinished meanwhile";
            throw new RepairRefusedException(
                $"Erased {erased} of {erased + left} events. The others {cause}, and are not erased. "
                    + "Erase again when their handlers have returned."
            );
        }

        return new EraseResult { Events = erased, Unfinished = counted.Unfinished };
    }

    /// <summary>Names the conditions without their values, which may themselves be what must be forgotten.</summary>
    private string Describe(EventFilter filter)
    {
        if (filter is not { PayloadText: null, PayloadValue: null })
        {
            throw new ArgumentException(
                "Erasing cannot choose by the payload, since it would miss those that a codec wrote. "
                    + "Search first, and erase by entity, key, tenant or event id."
            );
        }

        if (filter is { EntityId: not null, EntityName: null })
        {
            throw new ArgumentException(
                "Give the entity's name with its id, since other kinds of entity may have that id."
            );
        }

        if (filter is { EntityId: null, Key: null, Tenant: null, EventId: null })
        {
            throw new ArgumentException(
                "Say whose events to erase: an entity's name and id, a key, a tenant or an event id."
            );
        }

        (string Name, object? Value)[] conditions =
        [
            ("event id", filter.EventId),
            ("entity", filter.EntityName),
            ("key", filter.Key),
            ("tenant", filter.Tenant),
            ("event", filter.EventName),
            ("correlation id", filter.CorrelationId),
            ("time", filter.Since ?? filter.Until),
        ];
        var names = conditions.Where(condition => condition.Value is not null).Select(condition => condition.Name);
        var cancelling = options.CancelUnfinished ? ", cancelling the unfinished" : "";
        return $"events by {string.Join(" and ", names)}{cancelling}";
    }

    private async Task<EraseResult> CountAsync(EventScan scan, CancellationToken cancellationToken)
    {
        var (events, unfinished) = (0L, 0L);
        await foreach (var step in FindAsync(scan, cancellationToken))
        {
            events += step.Count;
            unfinished += step.Count(found => IsUnfinished(found.Event));
        }

        return new EraseResult { Events = events, Unfinished = unfinished };
    }

    /// <summary>A dead request counts, since a replay would run it without a payload.</summary>
    private static bool IsUnfinished(EventSummary found) =>
        found.ProcessedAt is null
        || found.Requests.Any(count =>
            count is { Value: > 0, Key: RequestState.Pending or RequestState.Running or RequestState.Dead }
        );

    private async IAsyncEnumerable<List<(long Seq, EventSummary Event)>> FindAsync(
        EventScan scan,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        await foreach (var (matches, _) in scan.WalkAsync(before: null, cancellationToken))
        {
            foreach (var seqs in matches.Chunk(Step))
            {
                var events = await reports.SummarizeEventsAsync(seqs, cancellationToken);
                if (events.Where(found => found.Event.ErasedAt is null).ToList() is { Count: > 0 } notErased)
                {
                    yield return notErased;
                }
            }
        }
    }
}

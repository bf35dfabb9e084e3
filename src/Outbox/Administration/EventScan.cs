using System.Runtime.CompilerServices;
using System.Text;
using Outbox.Common;
using Outbox.Storage;

namespace Outbox.Administration;

/// <summary>
/// Walks the events from the newest back, in short steps with a rest after each. So a search needs no index that
/// fan-out would have to write, holds no snapshot for long, and takes at most half of one connection's time, or a
/// fifteenth while the workers have a backlog.
/// </summary>
internal sealed class EventScan
{
    private const int FirstStep = 200;
    private const int LargestStep = 20_000;
    private const int RestsWhenBusy = 14;
    private static readonly TimeSpan StepTime = TimeSpan.FromMilliseconds(25);

    private readonly IReportStore _reports;
    private readonly EventFilter _filter;
    private readonly string? _databaseTenant;
    private readonly List<PayloadSearch> _searches = [];

    /// <param name="reports">Reads the events.</param>
    /// <param name="filter">Which to find.</param>
    /// <param name="databaseTenant">Whose database this is. An event without a tenant is that tenant's.</param>
    public EventScan(IReportStore reports, EventFilter filter, string? databaseTenant = null)
    {
        Check(filter);
        _databaseTenant = databaseTenant;
        (_reports, _filter) = (reports, filter);
        if (filter.PayloadValue is { } value)
        {
            _searches.Add(new PayloadSearch(value.Trim(), whole: true));
        }

        if (filter.PayloadText is { } text)
        {
            _searches.Add(new PayloadSearch(text, whole: false));
        }
    }

    /// <summary>In the order in which one copy of a payload overrules another.</summary>
    private enum Verdict
    {
        NoMatch,
        NotSearched,
        Match,
    }

    public async Task<EventSearchPage> ReadPageAsync(int limit, long? before, CancellationToken cancellationToken)
    {
        var matches = new List<long>();
        var notSearched = new List<long>();
        await foreach (var step in WalkAsync(before, cancellationToken))
        {
            matches.AddRange(step.Matches);
            notSearched.AddRange(step.NotSearched);

            // One more than the limit shows whether there is a next page.
            if (matches.Count > limit)
            {
                break;
            }
        }

        long? next = matches.Count > limit ? matches[limit - 1] : null;
        var found = await _reports.SummarizeEventsAsync([.. matches.Take(limit)], cancellationToken);
        return new EventSearchPage
        {
            Events = [.. found.Select(row => row.Event)],
            Next = next,
            NotSearched = notSearched.Count(seq => seq > (next ?? 0)),
        };
    }

    /// <summary>Each step's positions, newest first.</summary>
    public async IAsyncEnumerable<(long[] Matches, long[] NotSearched)> WalkAsync(
        long? before,
        [EnumeratorCancellation] CancellationToken cancellationToken
    )
    {
        var fragment = _searches.Select(search => search.Fragment).MaxBy(text => text.Length);
        var size = FirstStep;
        while (await _reports.FindEventBeforeAsync(before ?? long.MaxValue, cancellationToken) is { } last)
        {
            var started = Uptime.Now;
            var range = new EventRange(_filter, last - size + 1, last, fragment) { DatabaseTenant = _databaseTenant };
            var judged = await _reports.ScanEventsAsync(
                range,
                scanned => (scanned.Seq, Verdict: Judge(scanned)),
                cancellationToken
            );
            var took = Uptime.Now - started;
            var seqs = judged
                .GroupBy(copy => copy.Seq, copy => copy.Verdict)
                .OrderByDescending(copies => copies.Key)
                .ToLookup(copies => copies.Max(), copies => copies.Key);
            yield return ([.. seqs[Verdict.Match]], [.. seqs[Verdict.NotSearched]]);

            before = range.First;
            size =
                took < StepTime ? Math.Min(size * 2, LargestStep)
                : took > StepTime * 4 ? Math.Max(size / 2, FirstStep)
                : size;
            var rests = await _reports.AreWorkersBusyAsync(cancellationToken) ? RestsWhenBusy : 1;
            await Task.Delay(took * rests, cancellationToken);
        }
    }

    private static void Check(EventFilter filter)
    {
        ArgumentNullException.ThrowIfNull(filter);
        InputLimits.CheckStorable(filter.ToString(), "The filter");
        if (filter.PayloadText is "" || filter.PayloadValue?.Trim() is "")
        {
            throw new ArgumentException(
                "The text or value to find in the payload is empty. Give one, or null for any."
            );
        }

        if (filter.Since >= filter.Until)
        {
            throw new ArgumentException("The filter's start is not before its end, so nothing can match.");
        }
    }

    private Verdict Judge(ScannedEvent scanned)
    {
        var message = scanned is { IsUnreadable: true, Payload: { } stored } ? UnreadablePayload.Read(stored) : null;
        if (!scanned.SubjectMatches && (message is null || !HasSubject(message)))
        {
            return Verdict.NoMatch;
        }

        if (_searches.Count == 0)
        {
            return Verdict.Match;
        }

        if (scanned.Payload is null)
        {
            return Verdict.NotSearched;
        }

        var payload = Encoding.UTF8.GetBytes(scanned.Payload);
        return _searches.TrueForAll(search =>
            search.IsIn(payload) || (message is not null && search.IsIn(message.Body))
        )
            ? Verdict.Match
            : Verdict.NoMatch;
    }

    private bool HasSubject(UnreadablePayload message)
    {
        (string Attribute, string? Value)[] conditions =
        [
            ("partitionkey", _filter.Key),
            ("entityname", _filter.EntityName),
            ("entityid", _filter.EntityId),
            ("correlationid", _filter.CorrelationId),
            ("outboxtenant", _filter.Tenant == _databaseTenant ? null : _filter.Tenant),
        ];
        return message.Has([.. conditions.Where(condition => condition.Value is not null)]);
    }
}

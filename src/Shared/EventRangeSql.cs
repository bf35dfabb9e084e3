using Outbox.Common;

namespace Outbox.Storage.Sql;

/// <summary>
/// Turns one step of a search into a query for the columns of <see cref="ScannedEvent"/>. It is one statement, so that
/// an event that is being fanned out is seen exactly once. Every value is a parameter.
/// </summary>
internal sealed class EventRangeSql
{
    /// <summary>How an escaped ASCII character starts. Such a payload may hold a fragment without showing it.</summary>
    private const string Escape = @"\u00";

    private const string Data = "cast(e.data as text)";

    private readonly List<object?> _values = [];
    private readonly string _sql;

    public EventRangeSql(EventRange range, ReportDialect dialect)
    {
        var filter = range.Filter;
        var (first, last) = (Add(range.First), Add(range.Last));
        var isUnreadable = $"e.name = {Add(UnreadablePayload.EventName)}";
        var required = All(
            ("e.id =", filter.EventId),
            ("e.name =", filter.EventName),
            ("e.raised_at >=", filter.Since?.ToUniversalTime()),
            ("e.raised_at <", filter.Until?.ToUniversalTime())
        );
        var isOwnTenant = filter.Tenant is not null && filter.Tenant == range.DatabaseTenant;
        var tenant = isOwnTenant ? $"coalesce(e.tenant, {Add(filter.Tenant!)})" : "e.tenant";
        var subject = All(
            ("e.key =", filter.Key),
            ("e.entity_name =", filter.EntityName),
            ("e.entity_id =", filter.EntityId),
            ("e.correlation_id =", filter.CorrelationId),
            ($"{tenant} =", filter.Tenant)
        );
        var columns = $"e.seq, {isUnreadable}, coalesce({subject}, false)";
        var events = $"from {dialect.AllEvents} e where e.seq between {first} and {last} and {required}";
        if (range.Fragment is null)
        {
            _sql = $"""
                select {columns}, case when {isUnreadable} and not coalesce({subject}, false) then {Data} end
                {events} and ({isUnreadable} or {subject})
                """;
            return;
        }

        var isEncoded = $"substr({Data}, 1, {EncodedPayload.StoredStart.Length}) = {Add(EncodedPayload.StoredStart)}";
        var mayMatch =
            $"{dialect.ContainsAscii(Data, Add(range.Fragment))} or {dialect.ContainsAscii(Data, Add(Escape))}";
        _sql = $"""
            select {columns}, case when not {isEncoded} then {Data} end
            {events} and ({isUnreadable} or ({subject} and ({mayMatch} or {isEncoded})))
            union all
            select {columns}, cast(p.data as text)
            from outbox.payload_edit p
            cross join {dialect.Events} e
            where p.request_id between {first} * 100000 and {last} * 100000 + 99999
                and e.seq = p.request_id / 100000 and {required} and {subject}
            """;
    }

    public object?[] Values => [.. _values];

    public override string ToString() => _sql;

    private string Add(object value)
    {
        _values.Add(value);
        return $"${_values.Count}";
    }

    /// <summary>The comparisons that have a value, as one condition.</summary>
    private string All(params (string Comparison, object? Value)[] conditions)
    {
        var given = conditions
            .Where(condition => condition.Value is not null)
            .Select(condition => $"{condition.Comparison} {Add(condition.Value!)}")
            .DefaultIfEmpty("true");
        return $"({string.Join(" and ", given)})";
    }
}

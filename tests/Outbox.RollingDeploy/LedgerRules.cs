namespace Outbox.RollingDeploy;

/// <summary>What must hold at the end, in plain SQL. Each query lists the breaches of its rule.</summary>
internal static class LedgerRules
{
    /// <summary>Of the events with one idempotency key, any one stands for all.</summary>
    public const string Unhandled = """
        select e.handler || ' to handle ' || f.event_name || ' ' || f.event_id || ' from ' || f.raised_by
        from facts f join expected e on e.event_name = f.event_name
        where not exists (select 1 from runs r where r.event_id = f.event_id and r.handler = e.handler)
            and (f.idempotency_key is null or f.idempotency_key not in (
                select idempotency_key from facts join runs using (event_id) where idempotency_key is not null))
        """;

    private static readonly Dictionary<string, string> Rules = new()
    {
        ["Every committed event is handled by each of its handlers"] = Unhandled,
        ["A rolled-back or canceled event is never handled"] = """
            select handler, event_id, handled_by from runs
            where handler = 'canceled' or (handler <> 'scheduled' and event_id not in (select event_id from facts))
            """,
        ["A handler gets the values that were raised"] = """
            select f.raised_by, f.content, r.handled_by, r.content
            from facts f join runs r using (event_id) where r.content <> f.content
            """,
        ["A transactional handler's effect happens once"] = """
            select handler, event_id, count(*) from runs join expected using (handler)
            where transactional group by handler, event_id having count(*) > 1
            """,
        ["The events that a worker raises for a key are handled in order"] = """
            select handler, key, raised_by, position, previous from (
                select handler, key, raised_by, position,
                    lag(position) over (partition by handler, key, raised_by order by runs.id) as previous
                from runs join expected using (handler) join facts using (event_id) where ordered) steps
            where position < previous
            """,
        ["Of the events with one idempotency key, only one is handled"] = """
            select idempotency_key, count(distinct event_id) from facts join runs using (event_id)
            where idempotency_key is not null group by idempotency_key having count(distinct event_id) > 1
            """,
        ["A schedule's tick is raised once"] = """
            select content, count(distinct event_id) from runs
            where handler = 'scheduled' group by content having count(distinct event_id) > 1
            """,
    };

    public static async Task CheckAsync(TestDatabase database)
    {
        var broken = new List<string>();
        foreach (var (rule, query) in Rules)
        {
            var breaches = await database.LinesAsync(query);
            if (breaches.Count > 0)
            {
                broken.Add($"Broken {breaches.Count} times: {rule}. The query, and its first rows:");
                broken.Add(query);
                broken.AddRange(breaches.Take(5).Select(breach => $"    {breach}"));
            }
        }

        if (broken.Count > 0)
        {
            throw new CheckFailedException(string.Join('\n', broken));
        }
    }
}

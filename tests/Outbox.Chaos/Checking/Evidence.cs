namespace Outbox.Chaos.Checking;

/// <summary>
/// What the database shows of how hard the run was. Rules that hold over an easy run would prove nothing.
/// </summary>
public sealed record Evidence(
    long Events,
    long Requests,
    long HandOffs,
    long Reruns,
    long LateCommits,
    long EarlyTakeovers,
    long ProducersEvents,
    IReadOnlyList<string> Errors
)
{
    /// <summary>Runs that finished although another run of the same request also did.</summary>
    private const string RerunRows =
        "(select row_number() over (partition by event_id, handler) as copy from runs) r where copy > 1";

    /// <summary>Transactions that committed after one that saved its first event later.</summary>
    private const string LateCommitRows = """
        (select committed, min(committed) over (order by saved desc) as overtaken
        from (select batch, min(e.raised_at) as saved from facts f join outbox.events e on e.id = f.event_id
            group by 1) b join commits using (batch)) c
        where overtaken < committed
        """;

    /// <summary>
    /// A hand-off leaves no trace of its own, so a trigger notes each request that starts out leased. No rule depends
    /// on that. Another notes each worker that is taken over before its lease has ended.
    /// </summary>
    public static Task WatchAsync(TestDatabase database) =>
        database.ExecuteAsync(
            """
            create table hand_offs (request_id bigint);
            create function note_hand_off() returns trigger language plpgsql as 'begin insert into hand_offs values (new.id); return null; end';
            create trigger note_hand_off after insert on outbox.request_queue for each row
                when (new.state = 'running') execute function note_hand_off();
            create function note_early_takeover() returns trigger language plpgsql as $$ begin
                insert into early_takeovers values (split_part(new.name, ':', 2)::integer, new.session_missed_at);
                return null;
            end $$;
            create trigger note_early_takeover after update on outbox.heartbeat for each row
                when (new.early_takeovers > old.early_takeovers)
                execute function note_early_takeover();
            """
        );

    public static Task<long> CountRerunsAsync(TestDatabase database) => database.CountAsync(RerunRows);

    public static async Task<Evidence> ReadAsync(TestDatabase database) =>
        new(
            await database.CountAsync("facts"),
            await database.CountAsync("outbox.requests"),
            await database.CountAsync("hand_offs"),
            await CountRerunsAsync(database),
            await database.CountAsync(LateCommitRows),
            await database.CountAsync("early_takeovers"),
            await database.CountAsync("facts where name <> 'Receipted'"),
            await database.LinesAsync(
                """
                select count(*) || ' ' || substring(error_type from '\w+$') || case
                        when error_type like 'System.%' then concat(' in ', substring(min(error) from '\n +at ([^(]+)'))
                        else ''
                    end
                from outbox.attempts group by error_type order by count(*) desc
                """
            )
        );
}

namespace Outbox.Chaos.Checking;

/// <param name="Claim">What must be true.</param>
/// <param name="Breaches">A query with a row for each time that it is not.</param>
public sealed record Rule(string Claim, string Breaches);

/// <summary>
/// The guarantees as plain SQL over the application's tables and the outbox's public views. No code of the library
/// takes part.
/// </summary>
public static class Rules
{
    private const string Owed =
        "(select f.*, h.handler, h.transactional, h.ordered from facts f join handlers h on h.event_name = f.name)";

    /// <summary>
    /// A worker cannot know that a failover has lost its claim, or the event itself. So around one that loses commits,
    /// a run outside any transaction may be of a vanished event, or ahead of its key's turn. No other run is let off.
    /// </summary>
    private const string SureRuns = """
        (select * from runs r where handler in (select handler from handlers where transactional)
            or not exists (select from lossy_failovers f where f.started <= r.ended and r.started <= f.ended))
        """;

    /// <summary>
    /// Each event's turn at an ordered handler: from its first start to the first time that a run of it finished.
    /// </summary>
    private const string Turns = $"""
        (select event_id, handler, o.key, o.batch, o.position, o.raised, min(r.started) as started,
            min(r.ended) as ended
        from {Owed} o join {SureRuns} r using (event_id, handler) where o.ordered group by 1, 2, 3, 4, 5, 6)
        """;

    private const string Before = "order by started rows between unbounded preceding and 1 preceding";

    public static readonly Rule CommittedEventsExist = new(
        "every committed event is stored once",
        """
        select event_id, count(e.id) as stored from facts f left join outbox.events e on e.id = f.event_id
        group by 1 having count(e.id) <> 1
        """
    );

    public static readonly Rule CommittedEventsAreHandled = new(
        "every committed event is handled by each of its handlers",
        $"""
        select event_id, handler from {Owed} o except select event_id, handler from runs
        except select event_id, handler from journaled_runs
        """
    );

    public static readonly Rule RolledBackEventsVanish = new(
        "no rolled-back event is stored or handled",
        $"""
        (select id from outbox.events where name <> 'Idled' union select event_id from {SureRuns} r)
        except select event_id from facts
        """
    );

    public static readonly Rule OneRequestEach = new(
        "there is exactly one request for each event and handler",
        $"""
        select event_id, handler, sum(owed) as owed, sum(made) as made
        from (select event_id, handler, 1 as owed, 0 as made from {Owed} o union all select event_id, handler, 0, 1
            from outbox.requests where event_name is distinct from 'Idled') both_sides
        group by 1, 2 having sum(owed) <> 1 or sum(made) <> 1
        """
    );

    public static readonly Rule EffectsHappenOnce = new(
        "every transactional effect happened exactly once",
        $"""
        select event_id, handler, count(r.id) as effects from {Owed} o left join runs r using (event_id, handler)
        where o.transactional group by 1, 2 having count(r.id) <> 1
        """
    );

    public static readonly Rule FollowUpsAreRaisedOnce = new(
        "every follow-up event was raised exactly once",
        """
        select f.event_id, count(e.payment) as raised
        from facts f left join (select (data::jsonb ->> 'Payment')::uuid as payment from outbox.events
            where name = 'Receipted') e on e.payment = f.event_id
        where f.name = 'Paid' group by 1 having count(e.payment) <> 1
        """
    );

    public static readonly Rule TenantsAreKept = new(
        "every event kept its tenant, and passed it on to its follow-up",
        """
        select f.event_id, f.tenant as raised, e.tenant as stored
        from facts f join (
            select case name when 'Receipted' then (data::jsonb ->> 'Payment')::uuid else id end as source, tenant
            from outbox.events) e on e.source = f.event_id
        where f.tenant is distinct from e.tenant
        """
    );

    public static readonly Rule SagasCountEveryEvent = new(
        "each saga's counter equals the events committed for it",
        """
        select * from (
            select key as id, coalesce(tenant, '') as tenant, count(*) as committed from facts
            where name in ('Joined', 'Counted') group by 1, 2) f
        full join (
            select id, coalesce(tenant, '') as tenant, (data ->> 'Count')::bigint as counted from outbox.sagas) s
        using (id, tenant)
        where committed is distinct from counted
        """
    );

    public static readonly Rule OnlyTheLatestTimeoutsRun = new(
        "each saga's last timeout ran, and none ran twice or after it was replaced",
        """
        select id, tenant, data from outbox.sagas
        where (data ->> 'IdleAt', data ->> 'StaleTimeouts') is distinct from (data ->> 'Count', '0')
        """
    );

    public static readonly Rule NothingIsLeft = new(
        "nothing is stuck or dead",
        """
        select id as event_id, null as handler, 'not fanned out' as state, null as last_error from outbox.events
        where processed_at is null
        union all select event_id, handler, state, left(last_error, 300) from outbox.requests
        where state <> 'succeeded' and (event_name, state) is distinct from ('Idled', 'canceled')
        """
    );

    /// <summary>
    /// No library can stop the code of a worker that thaws, so a run is let off if it is a surplus one, outside any
    /// transaction, and its own process was frozen around it. The event's turn must still have ended before the next
    /// began.
    /// </summary>
    public static readonly Rule KeysRunOneAtATime = new(
        "the events of a key ran one at a time",
        $"""
        select event_id, handler, key from (
            select *, max(ended) over (partition by handler, key {Before}) as busy_until from {Turns} t) turns
        where started < busy_until
        union
        select event_id, handler, key from (
            select event_id, handler, o.key, started,
                max(ended) over (partition by handler, o.key {Before}) as busy_until,
                max(o.turn) over (partition by handler, o.key {Before}) as latest_turn, o.turn
            from (select event_id, handler, key, started as turn from {Turns} t) o
            join (select *, count(*) over (partition by event_id, handler) as copies
                from {SureRuns} r) r using (event_id, handler)
            join (select distinct handler, transactional from handlers) h using (handler)
            where h.transactional or r.copies = 1 or not exists (select from freezes z
                where z.process = r.process and z.started <= r.ended and r.started <= z.ended)) live
        where started < busy_until or turn < latest_turn
        """
    );

    public static readonly Rule TransactionsKeepTheirOrder = new(
        "the events of a key in one transaction ran in the order raised",
        $"""
        select event_id, handler, key from (
            select *, max(position) over (partition by handler, key, batch {Before}) as furthest from {Turns} t) turns
        where position < furthest
        """
    );

    public static readonly Rule CommitsKeepTheirOrder = new(
        "an event raised after another of its key had committed ran after it",
        $"""
        select event_id, handler, key from (
            select *, max(raised) over (partition by handler, key {Before}) as latest_raised from {Turns} t) turns
        join commits using (batch) where committed < latest_raised
        """
    );

    public static readonly Rule LivingWorkersKeepTheirRequests = new(
        "no worker that could reconnect was taken over before its lease ended",
        """
        select *, array(
            select f.kind || ' at ' || f.started from faults f
            where f.process in (t.process, 0) and f.started between t.missed - interval '10 seconds' and t.missed
        ) as after_faults
        from early_takeovers t where not exists (
            select from absences a
            where a.process = t.process and a.started <= t.missed + interval '1.5 seconds' and t.missed <= a.ended)
        """
    );

    public static IReadOnlyList<Rule> All { get; } =
    [
        CommittedEventsExist,
        CommittedEventsAreHandled,
        RolledBackEventsVanish,
        OneRequestEach,
        EffectsHappenOnce,
        FollowUpsAreRaisedOnce,
        TenantsAreKept,
        SagasCountEveryEvent,
        OnlyTheLatestTimeoutsRun,
        NothingIsLeft,
        KeysRunOneAtATime,
        TransactionsKeepTheirOrder,
        CommitsKeepTheirOrder,
        LivingWorkersKeepTheirRequests,
    ];
}

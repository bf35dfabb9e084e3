-- Takes one step of each backfill, which makes a new handler's requests for events that were fanned out before it
-- existed. Returns how many became ready, and whether there is more to do.
--
-- Locks: the history lock, so that retention cannot delete an event while it gets a request, and the backfill rows.
-- It waits for neither. Also, the caller holds the fan-out lock.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._backfill(batch integer, moment timestamptz, out ready integer, out more boolean)
language plpgsql
as $$
declare
    job record;
    last_seq bigint;
    made integer;
begin
    ready := 0;
    more := false;
    if not pg_try_advisory_xact_lock(outbox._history_lock()) then
        return; -- until the next poll
    end if;

    for job in
        select b.*, array(select id from outbox.subscription where handler_id = b.handler_id) as subscriptions
        from outbox.backfill b
        for update skip locked
    loop
        with step as materialized (
            select seq, id, raised_at, size, priority, run_at, name, key, tenant, entity_name
            from outbox.event_log
            where seq > job.after_seq
            order by seq limit batch
        ), requests as (
            insert into outbox.request_queue (
                id, run_at, subscription_id, handler_id, priority, size, max_errors, state, key, tenant)
            select r.*, coalesce(e.tenant, '')
            from step e,
                outbox._subscribers(e.name) s,
                outbox._request(e.seq, e.raised_at, e.size, e.priority, e.run_at, e.key, s, moment) r
            where e.raised_at >= job.since and s.handler_id = job.handler_id
                and (select true from outbox.canceled_event c where c.id = e.id) is null
                and (select true from outbox.erased_event x where x.id = e.id) is null
                and starts_with(e.entity_name, 'outbox-saga:') is not true -- a timeout is for its saga alone
                -- The handler has no request for this event yet, under any of its subscriptions.
                and (
                    select true
                    from (select id from outbox.request_queue union all select id from outbox.request_log) had
                    where had.id between e.seq * 100000 and e.seq * 100000 + 99999
                        and had.id % 100000 = any (job.subscriptions)
                    limit 1
                ) is null
            returning state, handler_id, key
        ), changed as (
            insert into outbox.changed_key select distinct handler_id, key from requests where key is not null
        )
        select (select max(seq) from step), count(*) filter (where state = 'ready')
        into last_seq, made
        from requests;

        ready := ready + made;
        if exists (select from outbox.event_log where seq > last_seq) then
            update outbox.backfill set after_seq = last_seq where handler_id = job.handler_id;
            more := true;
        else
            delete from outbox.backfill where handler_id = job.handler_id;
        end if;
    end loop;
end $$;

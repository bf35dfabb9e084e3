-- Erases the payloads, headers, edits and error texts of those of the events that are finished. If told to, it first
-- cancels their pending and dead requests, and finishes those that are not fanned out. Returns how many events it
-- erased, and how many it left because they are unfinished.
--
-- Locks: the fan-out lock, so that neither fan-out nor a backfill makes a request for an event meanwhile. Then the
-- rows that it changes. It never locks a running request.
-- Called by: the administration API.
create or replace function outbox._erase(
    seqs bigint[], cancels boolean, erased_text text, out erased integer, out unfinished integer)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
    finished bigint[];
    requests bigint[];
begin
    perform pg_advisory_xact_lock('outbox.event_queue'::regclass::oid::bigint << 32);

    if cancels then
        -- Their idempotency keys are stored as fan-out would, or a producer's retry would bring the data back.
        perform outbox._keep_idempotency_keys(seqs);

        with taken as (delete from outbox.event_queue where seq = any (seqs) returning *)
        insert into outbox.event_log (
            seq, raised_at, processed_at, id, size, priority, run_at, name, data, key, entity_name, entity_id,
            correlation_id, tenant)
        select seq, raised_at, moment, id, 4, priority, run_at, name, 'null', key, entity_name, entity_id,
            correlation_id, tenant
        from taken
        on conflict (id) do nothing;

        perform outbox._finish(
            array(
                select r.id from unnest(seqs) e (seq), lateral (
                    select id from outbox.request_queue
                    where id between e.seq * 100000 and e.seq * 100000 + 99999
                    offset 0
                ) r),
            '{ready, scheduled, blocked, suspect, dead}', 'c');
        perform pg_notify(outbox._channel(), 'events'); -- keys may have been freed
    end if;

    select array_agg(e.seq) filter (where r.id is null),
        count(r.id) + (select count(*) from outbox.event_queue where seq = any (seqs))
    into finished, unfinished
    from outbox.event_log e
    left join lateral (
        select id from outbox.request_queue where id between e.seq * 100000 and e.seq * 100000 + 99999 limit 1
    ) r on true
    where e.seq = any (seqs);

    with emptied as (
        update outbox.event_log set data = 'null', size = 4, headers = null where seq = any (finished) returning id
    ), noted as (
        insert into outbox.erased_event select id, moment from emptied on conflict (id) do nothing
    )
    select count(*) into erased from emptied;

    -- A finished request keeps no reason and no progress message.
    requests := array(
        select r.id from unnest(finished) e (seq), lateral (
            select id from outbox.request_log where id between e.seq * 100000 and e.seq * 100000 + 99999 offset 0
        ) r);
    update outbox.attempt_log set error = erased_text where request_id = any (requests);
    delete from outbox.payload_edit where request_id = any (requests);
end $$;

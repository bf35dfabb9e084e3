-- Holds back the picked requests whose key is over its rate, and lets the next request of the other keys be admitted.
-- Returns the requests that are still picked, and whether fan-out has keys to look at.
-- A suspect that was held back returns as ready, and becomes a suspect again here. It keeps its key, and so its turn.
--
-- Locks: the caller holds the picked requests, and the handler's gate row, which also guards its key_rate rows.
-- Called by: _claim_in_turns.
create or replace function outbox._pace_keys(
    l outbox._limits, now_ms float8, inout picked tid[],
    out changed boolean)
language plpgsql
as $$
declare
    r record;
    base float8;
    moved tid;
begin
    changed := false;
    for r in
        select q.ctid,
            q.key is not null as holds_key,
            q.state = 'ready' and q.crashes >= l.suspect_after as needs_isolation,
            e.key
        from outbox.request_queue q, lateral (select key from outbox.event_log where seq = q.id / 100000 offset 0) e
        where q.ctid = any (picked) and (q.handler_id = l.handler_id) is true and e.key is not null
            -- One that has queued for its saga was paced when it was first claimed.
            and starts_with(q.key, 'outbox-saga:') is not true
        order by q.priority, q.id
    loop
        changed := true;
        base := outbox._rate_base(
            (select rate_due from outbox.key_rate where handler_id = l.handler_id and key = r.key),
            now_ms, l.tolerance_ms);
        if r.needs_isolation then
            picked := array_remove(picked, r.ctid);
            update outbox.request_queue set state = 'suspect' where ctid = r.ctid;
            continue;
        elsif base - (l.key_burst - 1) * l.key_interval_ms <= now_ms then
            -- Within its rate. Unless the handler is ordered, the request lets go of its key as it starts.
            insert into outbox.key_rate values (l.handler_id, r.key, base + l.key_interval_ms)
            on conflict (handler_id, key) do update set rate_due = excluded.rate_due;
            continue when l.ordered or not r.holds_key;
            update outbox.request_queue set key = null where ctid = r.ctid returning ctid into moved;
            picked := array_replace(picked, r.ctid, moved);
        else
            -- Over its rate. The request waits until the key's next start is due.
            picked := array_remove(picked, r.ctid);
            update outbox.request_queue
            set state = case when r.holds_key then 'scheduled' else 'blocked' end, key = r.key,
                run_at = to_timestamp((base - (l.key_burst - 1) * l.key_interval_ms) / 1000)
            where ctid = r.ctid;
        end if;
        insert into outbox.changed_key values (l.handler_id, r.key);
    end loop;

    delete from outbox.key_rate where ctid = any (array(
        select ctid from outbox.key_rate
        where handler_id = l.handler_id and rate_due < now_ms - l.tolerance_ms
        limit 1000));
end $$;

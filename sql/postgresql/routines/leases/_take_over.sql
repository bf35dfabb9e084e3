-- Frees the requests of workers whose lease has lapsed, and counts a crash against each. Returns how many it freed.
-- After the server starts it waits for one lease, so that the living can renew first.
--
-- Locks: each lapsed worker's heartbeat row, so that a worker that wakes up renews either before this or after it.
-- Then that worker's requests, after ending its transactions. It skips what is still locked.
-- Called by: any worker whose heartbeat reports a lapsed one.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._take_over(suspect_after integer)
returns integer
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
    lapsed record;
    freed integer;
    total integer := 0;
    tagged oid[];
begin
    for lapsed in
        select id, expires_at from outbox.heartbeat
        where expires_at <= moment and pg_postmaster_start_time() + lease_duration <= moment
        for update skip locked
    loop
        if not exists (select from outbox.request_queue where state = 'running' and worker_id = lapsed.id) then
            -- A claim that has not committed holds no request yet, but it does hold their row locks.
            tagged := coalesce(
                tagged,
                array(select classid from pg_locks where locktype = 'advisory' and objsubid = 2));
            if lapsed.id::oid = any (tagged) then
                perform outbox._abort(lapsed.id, null);
            elsif lapsed.expires_at < moment - interval '1 hour' then
                delete from outbox.heartbeat where id = lapsed.id;
            end if;
            continue;
        end if;

        perform outbox._abort(lapsed.id, null);
        update outbox.request_queue
        set state = case when crashes + 1 >= suspect_after then 'suspect' else 'ready' end,
            crashes = least(crashes + 1, 32000),
            worker_id = null,
            lease = null
        where id = any (array(
            select id from outbox.request_queue
            where state = 'running' and worker_id = lapsed.id
            for update skip locked));
        get diagnostics freed = row_count;
        total := total + freed;
    end loop;

    if total > 0 then
        perform pg_notify(outbox._channel(), 'requests');
    end if;
    return total;
end $$;

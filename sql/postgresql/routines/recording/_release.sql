-- Gives requests back with no error spent, to run again after the delay.
--
-- Locks: the requests, if the worker still holds them under this token. That check is the fence: a worker that lost
-- its lease changes nothing.
-- Called by: the recorder and _release_strays.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._release(
    worker integer, token bigint, ids bigint[], delay interval, suspect_after integer)
returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
begin
    update outbox.request_queue
    set state = case
            when crashes >= suspect_after then 'suspect'
            when delay > '0' then 'scheduled'
            else 'ready'
        end,
        run_at = case when delay > '0' then outbox._now() + delay else run_at end,
        worker_id = null,
        lease = null
    where id = any (ids) and (state = 'running' and worker_id = worker and lease = token) is true;
    if found then
        perform pg_notify(outbox._channel(), 'requests ' || worker);
    end if;
end $$;

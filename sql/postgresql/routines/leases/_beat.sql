-- Renews a worker's lease. Says whether it had lapsed, whether another worker needs taking over, and whether a
-- suspect is waiting for this worker.
-- The commit is not flushed, so that a stalled disk or standby does not cost every worker its lease.
--
-- Locks: the worker's heartbeat row, before it reads the clock, so that a renewal comes either before a takeover or
-- after it.
-- Called by: each worker's heartbeat.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._beat(
    worker integer, worker_name text, served integer[], duration interval,
    out lapsed boolean, out orphans boolean, out suspects boolean)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz;
    expired_at timestamptz;
begin
    perform set_config('synchronous_commit', 'off', true);
    select expires_at into expired_at from outbox.heartbeat where id = worker for update;
    moment := outbox._now();
    lapsed := coalesce(expired_at <= moment, true);
    insert into outbox.heartbeat as w values (worker, worker_name, served, duration, moment, moment + duration)
    on conflict (id) do update set expires_at = excluded.expires_at where not w.stopped;

    orphans := exists (
        select
        from outbox.heartbeat w,
            lateral (select from outbox.request_queue r where r.state = 'running' and r.worker_id = w.id limit 1) held
        where w.expires_at <= moment)
        -- One that has just lapsed may also hold locks for a claim that has not committed.
        or exists (
            select from outbox.heartbeat where expires_at between moment - duration and moment and not stopped);
    suspects := exists (
        select from outbox.request_queue r
        where state = 'suspect' and subscription_id = any (served) and run_at <= moment
            and not (select paused from outbox.handler where id = r.handler_id));
end $$;

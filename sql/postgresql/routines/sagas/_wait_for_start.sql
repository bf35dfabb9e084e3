-- Postpones a request until its saga starts, and frees its key. Returns what _postpone does, or 'Expired' once it has
-- waited for start_wait. A request that has died of that and is replayed waits anew.
--
-- Locks: the request. The caller holds the saga's lock, so the start cannot miss it.
-- Called by: _begin_step.
create or replace function outbox._wait_for_start(
    worker integer, token bigint, request bigint, handler integer, saga_id text, saga_tenant text, start_wait interval)
returns text
language plpgsql
as $$
declare
    moment constant timestamptz := outbox._now();
    until timestamptz;
begin
    select w.waits_until into until from outbox.saga_request w
    where w.request_id = request and (w.id = saga_id) is true
        and not exists (select from outbox.attempt_log a where a.request_id = request and a.failed_at >= w.waits_until);
    until := coalesce(until, moment + start_wait);
    if until <= moment then
        return 'Expired';
    end if;

    -- No code of the saga has run for it, so it has caused none of the crashes that it has seen.
    update outbox.request_queue set crashes = 0
    where id = request and (crashes > 0 and state = 'running' and worker_id = worker and lease = token) is true;

    insert into outbox.saga_request (request_id, waits_until, handler_id, id, tenant)
    values (request, until, handler, saga_id, saga_tenant)
    on conflict (request_id) do update
    set waits_until = until, postponed_at = null, handler_id = handler, id = saga_id, tenant = saga_tenant;
    return outbox._postpone(worker, token, request, null, until, format('Waits for the saga %L to start.', saga_id));
end $$;

-- Decides what a saga does with an event whose kind is 'Start', 'Reply' or 'Timeout'. The verdict is one of:
--   Run        with the saga's data, which is null if this step starts it
--   Ignored    the saga has finished, or the timeout is no longer set
--   Postponed  the request is given back, to wait for other steps or for the start
--   Expired    the saga has not started in time
--   Refused    the worker no longer holds the request
--
-- Locks: the saga's lock, which it never waits for, so that a busy saga takes up one slot. To postpone, the request.
-- Called by: a saga's step, first in its transaction.
create or replace function outbox._begin_step(
    worker integer, token bigint, request bigint, saga_id text, saga_tenant text, kind text, start_wait interval,
    event uuid, event_name text,
    out verdict text, out handler integer, out saga_data json)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set plan_cache_mode = force_generic_plan
as $$
declare
    saga_key constant text collate "C" := outbox._saga_key(saga_id, saga_tenant);
    -- A timeout's id is as old as the step that set it, so it goes behind all that queue.
    place constant bigint := case when kind = 'Timeout' then 9223372036854775807 else request end;
    held_key text collate "C";
    has_turn boolean;
    saga_state text;
    is_late boolean;
begin
    select r.handler_id, r.key, (r.key = saga_key) is true or not queue.has_earlier
    into handler, held_key, has_turn
    from outbox.request_queue r, outbox._saga_queue(r.handler_id, saga_key, place) queue
    where r.id = request and (r.state = 'running' and r.worker_id = worker and r.lease = token) is true;
    if not found then
        verdict := 'Refused';
        return;
    end if;

    if has_turn then
        has_turn := pg_try_advisory_xact_lock(outbox._saga_lock(handler, saga_id, saga_tenant));
    end if;
    if has_turn and held_key <> saga_key then
        -- It is ordered, and a start that has just committed may have queued earlier events of its key.
        select not has_earlier into has_turn from outbox._saga_queue(handler, saga_key, place);
    end if;
    if not has_turn then
        verdict := outbox._wait_for_turn(worker, token, request, handler, saga_id, saga_tenant, held_key);
        return;
    end if;

    select s.state, s.data into saga_state, saga_data
    from outbox.saga s where s.id = saga_id and s.handler_id = handler and s.tenant = saga_tenant;

    is_late := saga_state <> 'open';
    if kind = 'Timeout' then
        is_late := saga_state is null
            or not exists (select from outbox.saga_request where request_id = request and timeout is not null);
    end if;

    if is_late then
        perform outbox._ignore_step(request, handler, saga_id, saga_tenant, event, event_name);
        verdict := 'Ignored';
        saga_data := null;
    elsif kind = 'Timeout' then
        verdict := coalesce(outbox._wait_for_earlier_events(worker, token, request), 'Run');
    elsif saga_state is null and kind = 'Reply' then
        verdict := outbox._wait_for_start(worker, token, request, handler, saga_id, saga_tenant, start_wait);
    else
        verdict := 'Run';
    end if;
end $$;

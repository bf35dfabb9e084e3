-- Gives a saga's request back with no error spent: until a time, or else to queue for the key. Returns 'Postponed', or
-- 'Refused' if the fence refuses. A suspect stays one, and so cannot queue.
--
-- Locks: the request, if the worker still holds it under this token. That check is the fence.
-- Called by: _wait_for_turn, _wait_for_start and _wait_for_earlier_events.
create or replace function outbox._postpone(
    worker integer, token bigint, request bigint, new_key text, until timestamptz, why text)
returns text
language plpgsql
as $$
declare
    held record;
    new_state text := case when until is null then 'blocked' else 'scheduled' end;
begin
    select handler_id, key, crashes into held from outbox.request_queue
    where id = request and (state = 'running' and worker_id = worker and lease = token) is true
    for update;
    if not found then
        return 'Refused';
    end if;

    if held.crashes >= 2 then
        new_state := 'suspect';
        new_key := held.key;
        until := outbox._now() + interval '1 second';
    end if;

    update outbox.request_queue
    set state = new_state, run_at = coalesce(until, run_at), key = new_key, worker_id = null, lease = null,
        progress_message = why
    where id = request;

    insert into outbox.changed_key
    select held.handler_id, coalesce(held.key, new_key) where held.key is distinct from new_key;
    return 'Postponed';
end $$;

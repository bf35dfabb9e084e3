-- Cancels a saga's timeouts with these names, or all of them if that is null. One that is running, dead or locked
-- keeps its request, and _begin_step ignores it.
--
-- Locks: the timeouts' requests, skipping any that are locked. The caller holds the saga's lock.
-- Called by: _save_step and _cancel_saga.
create or replace function outbox._cancel_timeouts(handler integer, saga_id text, saga_tenant text, names text[])
returns void
language plpgsql
as $$
declare
    request bigint;
begin
    for request in
        delete from outbox.saga_request
        where id = saga_id and handler_id = handler and tenant = saga_tenant
            and (timeout is not null and (names is null or timeout = any (names))) is true
        returning request_id
    loop
        perform outbox._cancel_pending(request / 100000);
    end loop;
end $$;

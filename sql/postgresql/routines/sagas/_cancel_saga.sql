-- Ends an open saga, cancels its timeouts, and records the change. False if there is no such open saga.
--
-- Locks: waits for the saga's lock, and so for a step that is running. Then its row.
-- Called by: the administration API.
create or replace function outbox._cancel_saga(
    handler integer, saga_id text, saga_tenant text, canceler text, description text)
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
begin
    perform pg_advisory_xact_lock(outbox._saga_lock(handler, saga_id, saga_tenant));
    update outbox.saga set state = 'canceled', updated_at = outbox._now(), finished_at = outbox._now()
    where id = saga_id and handler_id = handler and tenant = saga_tenant and (state = 'open') is true;
    if not found then
        return false;
    end if;

    perform outbox._cancel_timeouts(handler, saga_id, saga_tenant, null);
    perform pg_notify(outbox._channel(), 'events'); -- a timeout may have held the saga's key
    insert into outbox.change_log (actor, action, target) values (canceler, 'cancel saga', description);
    return true;
end $$;

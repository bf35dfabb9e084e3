-- Counts an event that came too late for its saga, unless retention has deleted that.
--
-- Locks: the saga's row. The caller holds the saga's lock.
-- Called by: _begin_step.
create or replace function outbox._ignore_step(
    request bigint, handler integer, saga_id text, saga_tenant text, event uuid, event_name text)
returns void
language plpgsql
as $$
declare
    step bigint;
begin
    update outbox.saga set steps = steps + 1, ignored = ignored + 1
    where id = saga_id and handler_id = handler and tenant = saga_tenant
    returning steps into step;
    if found then
        perform outbox._log_step(request, handler, saga_id, saga_tenant, step, event, event_name, true);
    end if;
end $$;

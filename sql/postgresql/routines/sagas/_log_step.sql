-- Adds a step to a saga's history, which keeps the latest 1,000. The step's request no longer counts as unfinished.
--
-- Locks: the rows that it writes. The caller holds the saga's row.
-- Called by: _save_step and _ignore_step.
create or replace function outbox._log_step(
    request bigint, handler integer, saga_id text, saga_tenant text, step bigint, event uuid, name text,
    is_ignored boolean)
returns void
language plpgsql
as $$
begin
    with unlinked as (delete from outbox.saga_request where request_id = request)
    insert into outbox.saga_step (number, ran_at, event_id, handler_id, ignored, id, tenant, event_name)
    values (step, outbox._now(), event, handler, is_ignored, saga_id, saga_tenant, name);

    if step > 1000 then
        delete from outbox.saga_step
        where id = saga_id and handler_id = handler and tenant = saga_tenant and number = step - 1000;
    end if;
end $$;

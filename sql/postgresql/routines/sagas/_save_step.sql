-- Stores what a step has made of its saga, and cancels the timeouts that it has canceled or replaced. A step that
-- completes the saga cancels them all. The first step lets the requests that waited for it run, oldest first.
--
-- Locks: the saga's row, and the requests that waited for its start. The caller holds the saga's lock.
-- Called by: a saga's step, before the completion that fences it.
create or replace function outbox._save_step(
    request bigint, handler integer, saga_id text, saga_tenant text, saga_data json, starts boolean, completes boolean,
    canceled_timeouts text[], event uuid, event_name text)
returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment constant timestamptz := outbox._now();
    new_state constant text := case when completes then 'completed' else 'open' end;
    ended_at constant timestamptz := case when completes then moment end;
    step bigint := 1;
    waiting bigint;
begin
    if starts then
        insert into outbox.saga (seq, started_at, updated_at, finished_at, steps, handler_id, id, tenant, state, data)
        values (request, moment, moment, ended_at, step, handler, saga_id, saga_tenant, new_state, saga_data);

        for waiting in
            update outbox.saga_request set waits_until = null
            where id = saga_id and handler_id = handler and tenant = saga_tenant and waits_until is not null
            returning request_id
        loop
            with woken as (
                update outbox.request_queue
                set state = 'blocked', key = outbox._saga_key(saga_id, saga_tenant), run_at = moment,
                    progress_message = null
                where id = waiting and (state = 'scheduled' and key is null) is true
                returning handler_id, key
            )
            insert into outbox.changed_key select * from woken;
        end loop;
    else
        update outbox.saga
        set data = saga_data, state = new_state, updated_at = moment, finished_at = ended_at, steps = steps + 1
        where id = saga_id and handler_id = handler and tenant = saga_tenant
        returning steps into strict step;

        if completes or cardinality(canceled_timeouts) > 0 then
            perform outbox._cancel_timeouts(
                handler, saga_id, saga_tenant, case when not completes then canceled_timeouts end);
        end if;
    end if;

    perform outbox._log_step(request, handler, saga_id, saga_tenant, step, event, event_name, false);
end $$;

-- One step of retention: deletes a batch of the sagas that finished long enough ago, with their steps. It also forgets
-- the requests that an operator has canceled or purged. Returns how many sagas went.
--
-- Locks: the rows that it deletes, skipping any that are locked.
-- Called by: each worker's retention.
create or replace function outbox._delete_old_sagas(batch integer, keep interval)
returns integer
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    cutoff constant timestamptz := outbox._now() - keep;
    gone record;
    deleted integer := 0;
begin
    perform set_config('synchronous_commit', 'off', true);
    for gone in
        delete from outbox.saga
        where ctid = any (array(
            select ctid from outbox.saga where finished_at < cutoff order by finished_at limit batch
            for update skip locked))
        returning id, handler_id, tenant
    loop
        delete from outbox.saga_step where id = gone.id and handler_id = gone.handler_id and tenant = gone.tenant;
        deleted := deleted + 1;
    end loop;

    if deleted < batch then
        delete from outbox.saga_request
        where ctid = any (array(
            select ctid from outbox.saga_request w
            where timeout is null and not exists (select from outbox.request_queue where id = w.request_id)
            for update skip locked));
    end if;
    return deleted;
end $$;

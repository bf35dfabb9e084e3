-- Gives back the requests that are leased to a worker without its knowledge, as when the reply to a claim was lost.
-- Those are the ones under a token up to last_lease that is not among live_leases. Returns how many.
--
-- Locks: those requests, skipping any that are locked, since their outcome is being recorded.
-- Called by: the worker itself.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._release_strays(
    worker integer, last_lease bigint, live_leases bigint[], suspect_after integer)
returns integer
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    stray record;
    total integer := 0;
begin
    for stray in
        select lease, array_agg(id) as ids
        from (
            select lease, id from outbox.request_queue
            where state = 'running' and worker_id = worker and lease <= last_lease and lease <> all (live_leases)
            for update skip locked
        ) held
        group by lease
    loop
        perform outbox._release(worker, stray.lease, stray.ids, '0', suspect_after);
        total := total + cardinality(stray.ids);
    end loop;
    return total;
end $$;

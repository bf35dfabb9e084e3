-- Makes a batch of the scheduled requests that are due ready. Returns how many, and the milliseconds until the next.
--
-- Locks: those requests, skipping any that are locked, so that an operator's open transaction cannot stall fan-out.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._ready_due_requests(
    batch integer, moment timestamptz,
    out ready integer, out next_due_ms float8)
language plpgsql
as $$
begin
    update outbox.request_queue set state = 'ready'
    where ctid = any (array(
        select ctid from outbox.request_queue
        where state = 'scheduled' and run_at <= moment
        order by run_at limit batch
        for update skip locked));
    get diagnostics ready = row_count;

    -- If every due request was locked, asking again at once would spin.
    select greatest(in_ms, case when ready = 0 then 100 else 0 end) into next_due_ms from outbox._next_due(moment);
end $$;

-- The milliseconds until the first scheduled request is due, which are negative if it is overdue. No row if none is
-- scheduled. The planner inlines this.
--
-- Locks: none.
-- Called by: _fan_out, _fan_out_except and _ready_due_requests.
create or replace function outbox._next_due(moment timestamptz)
returns table (in_ms numeric)
language sql stable
as $$
    select extract(epoch from run_at - moment) * 1000
    from outbox.request_queue
    where state = 'scheduled'
    order by run_at limit 1
$$;

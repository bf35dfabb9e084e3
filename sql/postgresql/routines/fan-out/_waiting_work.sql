-- Which of a round's later steps have anything to do. Always one row. The planner inlines this.
--
-- Locks: none.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._waiting_work()
returns table (backfills boolean, cancels boolean, keys boolean, delays boolean)
language sql stable
as $$
    select exists (select from outbox.backfill),
        exists (select from outbox.canceled_event where not applied),
        exists (select from outbox.changed_key),
        exists (select from outbox.request_queue where state = 'scheduled')
$$;

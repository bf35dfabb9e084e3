-- The waiting events, without the skipped ones and those that must not pass them because they have the same key.
--
-- Locks: none.
-- Called by: _fan_out_except, and the processor when it looks for the event that the database refuses.
create or replace function outbox._events_except(skipped uuid[])
returns table (place tid, seq bigint, id uuid, size integer)
language sql stable
as $$
    select ctid, seq, id, size from outbox.event_queue
    where id <> all (skipped)
        and (key = any (array(select key from outbox.event_queue where id = any (skipped)))) is not true
$$;

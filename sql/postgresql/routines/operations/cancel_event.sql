-- Cancels an event's pending requests, and those that it has yet to get. False if there is no such event.
--
-- Locks: the pending requests, until the caller's transaction ends.
-- Called by: operators. It is public.
create or replace function outbox.cancel_event(event_id uuid)
returns boolean
language sql
security definer set search_path = pg_catalog, pg_temp
as $$
    select outbox._record('cancel event', event_id::text, outbox._cancel_event(event_id))
$$;

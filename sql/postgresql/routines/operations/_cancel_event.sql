-- Cancels an event's pending requests, and notes the event for those that it has yet to get. False if there is no
-- such event.
--
-- Locks: the pending requests and the note. It does not take the fan-out lock, so that the caller's transaction
-- cannot stall fan-out.
-- Called by: cancel_event and the administration API.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._cancel_event(event_id uuid)
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
begin
    if not exists (select from outbox.events where id = event_id) then
        return false;
    end if;
    perform outbox._cancel_pending(seq) from outbox.event_log where id = event_id;
    -- Fan-out finishes the job, in the transaction that makes the requests.
    insert into outbox.canceled_event values (event_id, false) on conflict (id) do update set applied = false;
    return true;
end $$;

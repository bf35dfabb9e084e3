-- Cancels an event's pending requests.
--
-- Locks: those requests, skipping any that a claim or an operator holds.
-- Called by: _cancel_event, _apply_cancels, _replay and _cancel_timeouts.
create or replace function outbox._cancel_pending(event_seq bigint)
returns void
language plpgsql
as $$
declare
    pending constant text[] := '{ready, scheduled, blocked, suspect}';
begin
    -- A running request must not be locked: its worker would wait for the caller's transaction.
    perform outbox._finish(
        array(
            select id from outbox.request_queue
            where id between event_seq * 100000 and event_seq * 100000 + 99999
                and (state = any (pending)) is true
            for update skip locked),
        pending, 'c');
end $$;

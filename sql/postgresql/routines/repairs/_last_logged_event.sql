-- The highest number that a fanned-out event has had. It reads only the logs, whose newest index entries are alive.
--
-- Locks: only the table locks of a read.
-- Called by: _require_unchanged, _event_sequence_is_behind and _repair_event_sequence.
create or replace function outbox._last_logged_event()
returns bigint
language plpgsql stable
as $$
begin
    return greatest(
        (select max(seq) from outbox.event_log),
        (select max(id) / 100000 from outbox.request_log),
        0);
end $$;

-- The highest number that a fanned-out event has had. It reads only the logs, whose newest index entries are alive.
-- It avoids max(), for which a plan that was made while a log was empty reads the whole index.
--
-- Locks: only the table locks of a read.
-- Called by: _require_unchanged, _event_sequence_is_behind and _repair_event_sequence.
create or replace function outbox._last_logged_event()
returns bigint
language plpgsql stable
set enable_seqscan = off set enable_sort = off set jit = off
as $$
begin
    return greatest(
        (select seq from outbox.event_log order by seq desc limit 1),
        (select id / 100000 from outbox.request_log order by id desc limit 1),
        0);
end $$;

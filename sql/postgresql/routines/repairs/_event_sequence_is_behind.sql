-- Whether the sequence that numbers events would give out a number that is taken, or already has.
--
-- Locks: only the table locks of a read.
-- Called by: the store's integrity check, and _repair_event_sequence.
create or replace function outbox._event_sequence_is_behind()
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set enable_sort = off set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    logged bigint := outbox._last_logged_event();
    taken bigint := greatest(
        logged,
        (select seq from outbox.event_queue order by seq desc limit 1),
        (select id / 100000 from outbox.request_queue order by id desc limit 1));
begin
    return (outbox._sequence_position('outbox.event_queue_seq_seq') < taken) is true
        or exists (select from outbox.event_queue q join outbox.event_log l on l.seq = q.seq where q.seq <= logged);
end $$;

-- Fails the caller's transaction unless the database is still the one that the worker registered in.
--
-- Locks: the table locks of a read, which keep a TRUNCATE or a DROP waiting until that transaction ends.
-- Called by: a worker, before each heartbeat and each round of fan-out. The store also looks for this name in errors.
create or replace function outbox._require_unchanged(
    fingerprint text, subscriptions integer[], known_epoch uuid, after_seq bigint)
returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    seen bigint;
begin
    if pg_is_in_recovery() then
        return; -- the caller's first write fails, and says why
    end if;
    if outbox._fingerprint(subscriptions) is distinct from fingerprint then
        raise exception 'its tables were emptied, restored or created again' using errcode = 'OB001';
    end if;

    -- Read before the sequence, or a number that is drawn in between would seem to be ahead of it.
    seen := greatest(outbox._last_logged_event(), (select after_seq from outbox.epoch where id = known_epoch));
    if outbox._sequence_position('outbox.event_queue_seq_seq') < seen then
        raise exception 'the sequence that numbers its events went back' using errcode = 'OB001';
    end if;
end $$;

-- Moves the sequence past every stored event, and gives the waiting events new numbers in the order raised.
--
-- Locks: the fan-out lock, and event_queue against raising, so that no event keeps a number from before.
-- Called by: the store, when its integrity check finds the sequence behind.
create or replace function outbox._repair_event_sequence()
returns void
language plpgsql
as $$
declare
    place tid;
begin
    perform pg_advisory_xact_lock('outbox.event_queue'::regclass::oid::bigint << 32);
    lock table outbox.event_queue in exclusive mode;
    if not outbox._event_sequence_is_behind() then
        return;
    end if;

    perform setval('outbox.event_queue_seq_seq', greatest(
        outbox._sequence_position('outbox.event_queue_seq_seq'), outbox._last_logged_event(),
        (select max(seq) from outbox.event_queue), (select max(id) / 100000 from outbox.request_queue)));
    for place in select ctid from outbox.event_queue order by raised_at, seq loop
        update outbox.event_queue set seq = default where ctid = place;
    end loop;
    delete from outbox.epoch; -- voids every worker's position hint
end $$;

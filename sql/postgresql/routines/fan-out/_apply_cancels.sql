-- Cancels the pending requests of each canceled event that has been fanned out by now.
--
-- Locks: the canceled_event rows and the requests, skipping any that are locked. No request can be made meanwhile,
-- because the caller holds the fan-out lock.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._apply_cancels()
returns void
language plpgsql
as $$
declare
    canceled record;
begin
    for canceled in
        select c.id, e.seq
        from outbox.canceled_event c, lateral (select seq from outbox.event_log where id = c.id offset 0) e
        where not c.applied
        for update of c skip locked
    loop
        perform outbox._cancel_pending(canceled.seq);
        update outbox.canceled_event set applied = true where id = canceled.id;
    end loop;

    -- Fan-out drops the repeat of an erased event, so its note would stay unapplied for good.
    delete from outbox.canceled_event where ctid = any (array(
        select ctid from outbox.canceled_event c
        where not applied
            and (select true from outbox.erased_event x where x.id = c.id)
            and (select true from outbox.event_log e where e.id = c.id) is null
        for update skip locked));
end $$;

-- Gives a dead request a fresh set of errors, and makes it due after the delay. False if it is not dead.
--
-- Locks: the request, so that of two replays only one finds it dead. Then any unfinished cancel of its event.
-- Called by: _change.
create or replace function outbox._replay(request bigint, delay interval)
returns boolean
language plpgsql
as $$
declare
    dead record;
begin
    -- One that its key has gone past queues for the key again, so that the key still runs one at a time.
    select r.handler_id, case when r.key is null and s.ordered then e.key end as requeued_key into dead
    from outbox.request_queue r
    join outbox.subscription s on s.id = r.subscription_id
    join outbox.event_log e on e.seq = request / 100000
    where r.id = request and (r.state = 'dead') is true
    for update of r;
    if not found then
        return false;
    end if;

    -- An earlier cancel of its event, which fan-out has yet to finish, must not cancel the replay.
    update outbox.canceled_event set applied = true
    where id = (select id from outbox.event_log where seq = request / 100000) and (not applied) is true;
    if found then
        perform outbox._cancel_pending(request / 100000);
    end if;

    update outbox.request_queue
    set state = case
            when dead.requeued_key is not null then 'blocked'
            when delay > '0' then 'scheduled'
            else 'ready'
        end,
        key = coalesce(key, dead.requeued_key),
        run_at = outbox._now() + least(greatest(delay, '0'), '100 years'),
        errors = 0, crashes = 0, died_at = null, reason = null, worker_id = null, lease = null
    where id = request;
    insert into outbox.changed_key select dead.handler_id, dead.requeued_key where dead.requeued_key is not null;
    return true;
end $$;

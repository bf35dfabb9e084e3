-- Operators' changes, retention and the activity charts.

create function outbox._replay(request bigint, delay interval) returns boolean language plpgsql as $$
declare
    dead record;
begin
    -- One that its key has gone past queues for the key again, so that the key still runs one at a time.
    select r.handler_id, case when r.key is null and s.ordered then e.key end as requeued_key into dead
    from outbox.request_queue r join outbox.subscription s on s.id = r.subscription_id join outbox.event_log e on e.seq = request / 100000
    where r.id = request and (r.state = 'dead') is true for update of r;
    if not found then
        return false;
    end if;

    update outbox.request_queue
    set state = case when dead.requeued_key is not null then 'blocked' when delay > '0' then 'scheduled' else 'ready' end,
        key = coalesce(key, dead.requeued_key), run_at = outbox._now() + least(greatest(delay, '0'), '100 years'),
        errors = 0, crashes = 0, died_at = null, reason = null, worker_id = null, lease = null
    where id = request;
    insert into outbox.changed_key select dead.handler_id, dead.requeued_key where dead.requeued_key is not null;
    return true;
end $$;

-- Moves requests that are in one of the given states to the log, and frees their keys.
create function outbox._finish(ids bigint[], states text[], outcome "char") returns integer language plpgsql as $$
declare
    finished integer;
begin
    with gone as (
        delete from outbox.request_queue where id = any (ids) and (state = any (states)) is true returning *
    ), changed as (
        insert into outbox.changed_key select handler_id, key from gone where key is not null
    )
    insert into outbox.request_log select id, run_at, outbox._now(), priority, max_errors, errors, outcome from gone;
    get diagnostics finished = row_count;
    return finished;
end $$;

create function outbox._cancel_pending(event_seq bigint) returns void language plpgsql as $$
declare
    pending constant text[] := '{ready, scheduled, blocked, suspect}';
begin
    -- A running request must not be locked: its worker would wait for the caller's transaction.
    perform outbox._finish(
        array(select id from outbox.request_queue
            where id between event_seq * 100000 and event_seq * 100000 + 99999 and (state = any (pending)) is true for update skip locked),
        pending, 'c');
end $$;

create function outbox._cancel_event(event_id uuid) returns boolean language plpgsql as $$
begin
    if not exists (select from outbox.events where id = event_id) then
        return false;
    end if;
    perform outbox._cancel_pending(seq) from outbox.event_log where id = event_id;
    -- Fan-out finishes the job, in the transaction that makes the requests.
    insert into outbox.canceled_event values (event_id, false) on conflict (id) do update set applied = false;
    return true;
end $$;

-- Held while deleting events, and while a backfill makes requests for them.
create function outbox._history_lock() returns bigint language sql stable
return 'outbox.event_log'::regclass::oid::bigint << 32;

create function outbox._purge(ids bigint[]) returns integer language plpgsql as $$
declare
    purged integer;
begin
    update outbox.request_log set state = 'p' where id = any (ids) and state <> 'p';
    get diagnostics purged = row_count;
    purged := purged + outbox._finish(ids, '{dead}', 'p');
    delete from outbox.attempt_log where request_id = any (array(select id from outbox.request_log where id = any (ids)));
    return purged;
end $$;

-- Deletes those of the events whose requests are all purged, or finished before the cutoff. The caller holds the history lock.
create function outbox._delete_events(seqs bigint[], cutoff timestamptz) returns integer language plpgsql as $$
declare
    ids bigint[];
begin
    with unneeded as materialized (
        select e.seq, logged.ids
        from unnest(seqs) e (seq), lateral (
            select array_agg(id) as ids, bool_and(state = 'p' or finished_at < cutoff) as expired
            from outbox.request_log where id between e.seq * 100000 and e.seq * 100000 + 99999) logged
        where logged.expired is not false
            and (select true from outbox.request_queue where id between e.seq * 100000 and e.seq * 100000 + 99999 limit 1) is null
    )
    select array(select seq from unneeded), array(select unnest(u.ids) from unneeded u) into seqs, ids;

    delete from outbox.request_log where id = any (ids);
    delete from outbox.attempt_log where request_id = any (ids);
    with gone as (delete from outbox.event_log where seq = any (seqs) returning id)
    delete from outbox.canceled_event where id = any (array(select id from gone));
    return cardinality(seqs);
end $$;

create function outbox._change(change text, ids bigint[], delays interval[]) returns integer language plpgsql as $$
declare
    moment timestamptz := outbox._now();
    changed integer;
begin
    if change = 'Replay' then
        select count(*) into changed from unnest(ids, delays) r (id, delay) where outbox._replay(r.id, r.delay);
    elsif change = 'Cancel' then
        changed := outbox._finish(ids, '{ready, scheduled, blocked, suspect, dead}', 'c');
    elsif change = 'RunNow' then
        update outbox.request_queue set run_at = least(run_at, moment + delays[array_position(ids, id)])
        where id = any (ids) and (state in ('scheduled', 'blocked') and run_at > moment) is true;
        get diagnostics changed = row_count;
    else
        perform pg_advisory_xact_lock(outbox._history_lock());
        changed := outbox._purge(ids);
        perform outbox._delete_events(array(select distinct id / 100000 from unnest(ids) id), '-infinity') where not exists (select from outbox.backfill);
    end if;
    perform pg_notify(outbox._channel(), 'events'), pg_notify(outbox._channel(), 'requests');
    return changed;
end $$;

create function outbox._record(action text, target text, changed boolean) returns boolean language plpgsql as $$
begin
    if changed then
        insert into outbox.change_log (actor, action, target, total) values (session_user, action, target, case when action <> 'cancel event' then 1 end);
    end if;
    return changed;
end $$;

-- Gives a dead request a fresh set of errors, and makes it due after the delay. False if it is not dead.
create function outbox.replay(id bigint, delay interval default '0') returns boolean language sql
as $$select outbox._record('replay', 'request = ' || id, outbox._change('Replay', array[id], array[delay]) = 1)$$;

-- Cancels a pending or dead request. False if it is running or finished.
create function outbox.cancel(id bigint) returns boolean language sql
as $$select outbox._record('cancel', 'request = ' || id, outbox._change('Cancel', array[id], null) = 1)$$;

-- Cancels an event's pending requests, and those that it has yet to get. False if there is no such event.
create function outbox.cancel_event(event_id uuid) returns boolean language sql
as $$select outbox._record('cancel event', event_id::text, outbox._cancel_event(event_id))$$;

create function outbox._delete_old(after_seq bigint, batch integer, keep interval, keep_dead interval, out deleted integer, out next_seq bigint)
language plpgsql as $$
declare
    cutoff timestamptz := outbox._now() - keep;
    dead_cutoff timestamptz := outbox._now() - keep_dead;
    old bigint[];
    first_id bigint := (after_seq + 1) * 100000;
    last_id bigint;
begin
    deleted := 0;
    if not pg_try_advisory_xact_lock(outbox._history_lock()) then
        return;
    end if;
    perform set_config('synchronous_commit', 'off', true), set_config('lock_timeout', '1s', true);

    select array_agg(seq) filter (where processed_at < cutoff), max(seq) into old, next_seq
    from (select seq, processed_at from outbox.event_log where seq > after_seq order by seq limit batch) step
    where processed_at < greatest(cutoff, dead_cutoff) and not exists (select from outbox.backfill);
    if next_seq is null then
        return;
    end if;
    last_id := next_seq * 100000 + 99999;

    deleted := outbox._purge(array(select id from outbox.request_queue where id between first_id and last_id and died_at < dead_cutoff for update skip locked));
    deleted := deleted + outbox._delete_events(old, cutoff);
    deleted := deleted + outbox._purge(array(select id from outbox.request_log where id between first_id and last_id and state <> 'p' and finished_at < cutoff));
end $$;

create function outbox._add_activity(handlers integer[], ages interval[], successes integer[], failures integer[]) returns void language plpgsql as $$
declare
    moment timestamptz := outbox._now();
begin
    perform set_config('synchronous_commit', 'off', true);
    insert into outbox.activity as a
    select date_bin('10 seconds', at, 'epoch'), handler_id, sum(succeeded), sum(failed), max(lag_ms)
    from (
        select moment - age, handler_id, succeeded, failed, 0 from unnest(handlers, ages, successes, failures) c (handler_id, age, succeeded, failed)
        union all
        select moment, s.handler_id, 0, 0, greatest(0, extract(epoch from moment - head.run_at) * 1000)
        from outbox.subscription s, lateral (values (s.id), (-s.id)) l (lane),
        lateral (select run_at from outbox.request_queue where state = 'ready' and outbox._lane(subscription_id, errors) = l.lane order by priority, id limit 1) head
    ) samples (at, handler_id, succeeded, failed, lag_ms)
    group by 1, 2 order by 1, 2
    on conflict (at, handler_id) do update set succeeded = a.succeeded + excluded.succeeded, failed = a.failed + excluded.failed, lag_ms = greatest(a.lag_ms, excluded.lag_ms);

    delete from outbox.activity where ctid = any (array(select ctid from outbox.activity where at < moment - interval '1 day' limit 1000 for update skip locked));
end $$;

call outbox._pin_plans('_change', '_cancel_event', '_delete_old', '_add_activity');
call outbox._publish('replay', 'cancel', 'cancel_event');

insert into outbox.migration (version, oldest_compatible) values (8, 1);

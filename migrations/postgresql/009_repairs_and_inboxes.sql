-- Repairs for a database that was emptied or restored, fan-out around a refused event, and inboxes' positions.

-- Changes a table that running workers use. They queue behind a request for its lock, so each request is brief.
create procedure outbox._alter_table(statement text) language plpgsql set lock_timeout = '200ms' as $$
begin
    loop
        begin
            execute statement;
            return;
        exception when lock_not_available then
            perform pg_sleep(1);
        end;
    end loop;
end $$;

-- Tells a handler from every other, in any database, and stays through renames.
call outbox._alter_table('alter table outbox.handler add column uid uuid not null default gen_random_uuid()');

-- How far each inbox has read. A broker keeps this too, and an inbox goes on from here when the broker has lost it.
create table outbox.inbox_position (
    inbox text not null,
    part text not null, -- a partition, or empty for the whole source
    position text not null, -- in a form of the broker package's own
    primary key (inbox, part)
);

-- A grant "on all tables" covers only those that existed, so whoever runs workers gets this one here.
do $$
declare
    worker regrole;
begin
    for worker in
        select granted.grantee from pg_class, aclexplode(relacl) granted
        where oid = 'outbox.heartbeat'::regclass and granted.privilege_type = 'UPDATE' and granted.grantee <> 0
    loop
        execute format('grant select, insert, update, delete on outbox.inbox_position to %s', worker);
    end loop;
end $$;

-- Changes when the rows that a worker registered are deleted, or are written again as a restore does. Null if one is missing.
create function outbox._fingerprint(subscriptions integer[]) returns text language plpgsql stable as $$
begin
    return (
        select concat_ws(' ', (select oid from pg_database where datname = current_database()), first.tableoid, first.xmin, own.hash)
        from (select tableoid, xmin from outbox.migration order by version limit 1) first,
        (
            select count(*) as found, sum(hashtextextended(concat_ws(' ', s.id, s.event_name, h.id, h.uid), 0)) as hash
            from outbox.subscription s
            join outbox.handler h on h.id = s.handler_id
            join outbox.gate g on g.handler_id = h.id
            where s.id = any (subscriptions)
        ) own
        where own.found = cardinality(subscriptions));
end $$;

-- The highest number that a fanned-out event has had. It reads only the logs, whose newest index entries are alive.
create function outbox._last_logged_event() returns bigint language plpgsql stable as $$
begin
    return greatest((select max(seq) from outbox.event_log), (select max(id) / 100000 from outbox.request_log), 0);
end $$;

-- The number before the one that a sequence gives next. Null if this role may not know.
create function outbox._sequence_position(sequence regclass, out reached bigint) language plpgsql as $$
begin
    if has_sequence_privilege(sequence, 'select') then
        reached := pg_sequence_last_value(sequence);
        if reached is null then
            execute format('select last_value - 1 from %s', sequence) into reached;
        end if;
    end if;
end $$;

-- Fails the caller's transaction unless the database is still the one that the worker registered in.
-- Its read locks keep a TRUNCATE or a DROP waiting until that transaction ends.
create function outbox._require_unchanged(fingerprint text, subscriptions integer[], known_epoch uuid, after_seq bigint)
returns void language plpgsql as $$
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

-- Whether the sequence would give out a number that is taken, or already has.
create function outbox._event_sequence_is_behind() returns boolean language plpgsql as $$
declare
    logged bigint := outbox._last_logged_event();
    taken bigint := greatest(logged, (select max(seq) from outbox.event_queue), (select max(id) / 100000 from outbox.request_queue));
begin
    return (outbox._sequence_position('outbox.event_queue_seq_seq') < taken) is true
        or exists (select from outbox.event_queue q join outbox.event_log l on l.seq = q.seq where q.seq <= logged);
end $$;

-- Moves the sequence past every stored event, and gives the waiting events new numbers in the order raised.
-- It locks out fan-out and raising meanwhile, so that no event keeps a number from before.
create function outbox._repair_event_sequence() returns void language plpgsql as $$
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

-- Moves events to the log and makes their requests. Those that are ready and belong to the offered subscriptions start out
-- leased to the worker, and are returned with their events, if there is room for all and none of the others is more urgent.
create or replace function outbox._move(
    picked tid[], moment timestamptz, has_patterns boolean, worker integer, token bigint, offered integer[], room integer,
    out ready integer, out ids bigint[], out priorities integer[], out handed outbox.event_log[])
language plpgsql as $$
begin
    -- Text that cannot be sent to a worker must fail here. In a claim it would fail every request beside it.
    if getdatabaseencoding() <> pg_client_encoding() then
        perform convert_to(concat(name, data, headers, key, entity_name, entity_id, correlation_id), pg_client_encoding())
        from outbox.event_queue where ctid = any (picked);
    end if;

    with taken as (
        delete from outbox.event_queue where ctid = any (picked) returning *
    ), logged as (
        -- A save that was repeated after a lost reply can have queued an id twice.
        insert into outbox.event_log as l
        select seq, raised_at, moment, id, size, priority, run_at, name, data, headers, key, entity_name, entity_id, correlation_id from taken
        on conflict (id) do nothing
        returning seq, raised_at, size, priority, run_at, name, key, case when room > 0 then l end as whole
    ), owed as materialized (
        select r.*, room > 0 and r.state = 'ready' and r.subscription_id = any (offered) as wanted
        from logged e,
        lateral (
            select * from outbox.subscription where not has_patterns and event_name = e.name and not retired
            union all
            select * from outbox._subscribers(e.name) where has_patterns
            offset 0) s,
        outbox._request(e.seq, e.raised_at, e.size, e.priority, e.run_at, e.key, s, moment) r
        -- An ordered handler's backfill gets to this event itself, after the earlier ones.
        where not s.ordered or (select true from outbox.backfill b where b.handler_id = s.handler_id and b.after_seq < e.seq and b.since <= e.raised_at) is null
    ), requests as (
        insert into outbox.request_queue (id, run_at, subscription_id, handler_id, priority, size, max_errors, key, state, worker_id, lease)
        select id, run_at, subscription_id, handler_id, priority, size, max_errors, key,
            case when leased then 'running' else state end, case when leased then worker end, case when leased then token end
        from (
            select *, wanted and not (select paused from outbox.handler h where h.id = handler_id) and (
                select count(*) <= room and (max(priority) filter (where wanted) > min(priority) filter (where not wanted and state <> 'scheduled')) is not true
                from owed) as leased
            from owed offset 0) r
        returning id, priority, state
    ), changed as (
        insert into outbox.changed_key select distinct handler_id, key from owed where key is not null
    ), unsubscribed as (
        insert into outbox.unsubscribed as u
        select name, count(*) from logged where seq not in (select id / 100000 from owed)
        group by name having not exists (select from outbox._subscribers(name))
        on conflict (name) do update set total = u.total + excluded.total
    )
    select count(*) filter (where state = 'ready'), array_agg(id) filter (where state = 'running'), array_agg(priority) filter (where state = 'running'),
        array(select whole from logged where room > 0)
    into ready, ids, priorities, handed from requests;
end $$;

-- The waiting events, without the skipped ones and those that must not pass them because they have the same key.
create function outbox._events_except(skipped uuid[])
returns table (place tid, seq bigint, id uuid, size integer) language sql stable as $$
    select ctid, seq, id, size from outbox.event_queue
    where id <> all (skipped)
        and (key = any (array(select key from outbox.event_queue where id = any (skipped)))) is not true
$$;

-- A round of fan-out that leaves some events where they are. It hands nothing off, and uses no position hint.
create function outbox._fan_out_except(worker integer, batch integer, skipped uuid[],
    out events integer, out ready integer, out more boolean, out next_due_ms float8)
language plpgsql as $$
declare
    beyond_all constant bigint := 9223372036854775807;
    picked tid[];
    moved record;
    rest record;
begin
    perform pg_advisory_xact_lock('outbox.event_queue'::regclass::oid::bigint << 32);
    picked := array(
        select place from (
            select place, sum(size) over (order by seq rows unbounded preceding) - size as bytes_before
            from (select * from outbox._events_except(skipped) order by seq limit batch) oldest) sized
        where bytes_before < 67108864);
    perform outbox._drop_repeats(picked);
    moved := outbox._move(picked, outbox._now(), true, worker, null, null, 0);

    -- An ordinary round that starts beyond every event takes the other steps.
    insert into outbox.epoch select gen_random_uuid() where not exists (select from outbox.epoch);
    select * into rest from outbox._fan_out(worker, batch, beyond_all, beyond_all, (select id from outbox.epoch));
    if moved.ready > 0 then
        perform pg_notify(outbox._channel(), 'requests ' || worker);
    end if;

    events := cardinality(picked);
    ready := moved.ready + rest.ready;
    more := events > 0 or rest.more;
    next_due_ms := rest.next_due_ms;
end $$;

call outbox._pin_plans('_require_unchanged', '_event_sequence_is_behind', '_fan_out_except');

-- The version, for when a clean-up has emptied the migration table. Every migration replaces this.
create function outbox._version(out version integer, out oldest_compatible integer) language sql as 'select 9, 1';

insert into outbox.migration (version, oldest_compatible) values (9, 1);

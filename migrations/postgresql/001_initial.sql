-- Outbox schema, version 1. Apply it in one transaction:
--   psql --single-transaction --set ON_ERROR_STOP=1 --file 001_initial.sql
-- For another schema, replace the name wherever it is followed by a dot, and in the first statement.
-- Views, and functions whose names do not start with an underscore, are public. Everything else may change.

create schema if not exists outbox;

create table outbox.migration (
    version integer primary key,
    oldest_compatible integer not null, -- the oldest version whose library still works after this migration
    applied_at timestamptz not null default now()
);

-- The one clock for due times and leases.
create function outbox._now() returns timestamptz language sql as 'select clock_timestamp()';

-- The config map ------------------------------------------------------------------------------------------------

create table outbox.handler (
    id integer primary key,
    name text not null,
    former_names text not null,
    paused boolean not null default false
);

create table outbox.subscription (
    id integer primary key check (id between 1 and 99999),
    event_name text not null,
    handler_id integer not null references outbox.handler,
    priority integer not null,
    max_errors integer not null,
    ordered boolean not null,
    retired boolean not null,
    paced boolean not null, -- has a per-key rate limit
    regex text, -- set when event_name is a pattern
    unique (event_name, handler_id)
);
create index subscription_pattern on outbox.subscription (id) where regex is not null and not retired;

-- One subscription for each handler of an event, however many match.
create function outbox._subscribers(name text) returns setof outbox.subscription language sql stable as $$
    select distinct on (handler_id) * from (
        select * from outbox.subscription where event_name = name and regex is null and not retired
        union all
        select * from outbox.subscription where regex is not null and not retired and name ~ regex) s
    order by handler_id, id
$$;

-- Flow control ------------------------------------------------------------------------------------------------------

-- The shared state of a handler's limits. Times are milliseconds since 1970, since a rate's interval can be under a microsecond.
create table outbox.gate (
    handler_id integer primary key,
    rate_due float8 not null default 0, -- when the next request is due, if they are evenly spaced
    failures integer not null default 0,
    open_until float8,
    probe_id bigint,
    retries float8 not null default 0, -- how many the budget allows
    retries_at float8 not null default 0
) with (fillfactor = 20);

create table outbox.key_rate (
    handler_id integer,
    key text collate "C",
    rate_due float8 not null,
    primary key (handler_id, key)
);
create index key_rate_expiry on outbox.key_rate (handler_id, rate_due);

create table outbox.backfill (
    handler_id integer primary key,
    since timestamptz not null,
    after_seq bigint not null default 0
);

create table outbox.canceled_event (
    id uuid primary key,
    applied boolean not null
);
create index canceled_event_unapplied on outbox.canceled_event (id) where not applied;

create table outbox.schedule (
    name text primary key,
    event_name text not null,
    data json not null,
    declaration text not null, -- the timing that code last asked for
    expression text not null,
    time_zone text not null,
    enabled boolean not null,
    next_at timestamptz,
    last_at timestamptz
);

-- Events ----------------------------------------------------------------------------------------------------------

-- Raised and not yet fanned out. One index and no unique rule, so that raising is cheap and can never conflict.
create table outbox.event_queue (
    seq bigint generated always as identity primary key,
    raised_at timestamptz not null default outbox._now(),
    id uuid not null,
    size integer not null,
    priority integer,
    run_at timestamptz,
    name text not null,
    data json not null,
    headers json,
    key text,
    entity_name text,
    entity_id text,
    correlation_id text,
    idempotency_key text,
    idempotency_window interval
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000, autovacuum_vacuum_cost_delay = 0, vacuum_truncate = off);

-- Fanned out. Rows are never updated.
create table outbox.event_log (
    seq bigint primary key,
    raised_at timestamptz not null,
    processed_at timestamptz not null,
    id uuid not null unique,
    size integer not null,
    priority integer,
    run_at timestamptz,
    name text not null,
    data json not null,
    headers json,
    key text,
    entity_name text,
    entity_id text,
    correlation_id text
);

create index event_correlation on outbox.event_log (correlation_id) where correlation_id is not null;
create index event_entity on outbox.event_log (entity_id) where entity_id is not null;

-- How many events of each name were fanned out to nobody.
create table outbox.unsubscribed (
    name text primary key,
    total bigint not null
) with (fillfactor = 20);

create table outbox.idempotency_key (
    hash bytea primary key,
    expires_at timestamptz not null
);
create index idempotency_key_expiry on outbox.idempotency_key (expires_at);

-- Requests --------------------------------------------------------------------------------------------------------

-- Unfinished and dead requests. The id is the event's seq * 100000 + the subscription's id.
--   scheduled  waits for run_at            running  leased to worker_id
--   blocked    waits behind its key        suspect  crashed its workers, and must run in isolation
--   ready      can be claimed              dead     waits for a person
-- Each state has an index of its own, so rows that cannot run cost a claim nothing.
create table outbox.request_queue (
    id bigint primary key,
    run_at timestamptz not null,
    lease bigint,
    worker_id integer,
    subscription_id integer not null,
    handler_id integer not null,
    priority integer not null,
    size integer not null,
    max_errors integer not null,
    errors integer not null default 0,
    crashes smallint not null default 0,
    state text collate "C" not null,
    key text collate "C", -- set only while it queues for its key or holds it
    died_at timestamptz,
    reason text,
    progress float8,
    progress_message text
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000, autovacuum_vacuum_cost_delay = 0, vacuum_truncate = off);
-- A subscription has two lanes, for first attempts and for retries, so that a retry budget can hold one back.
create function outbox._lane(subscription_id integer, errors integer) returns integer language sql immutable
return case when errors > 0 then -subscription_id else subscription_id end;
create index request_ready on outbox.request_queue (outbox._lane(subscription_id, errors), priority, id) where state = 'ready';
create index request_scheduled on outbox.request_queue (run_at) where state = 'scheduled';
create index request_running on outbox.request_queue (worker_id, lease) where state = 'running';
create index request_suspect on outbox.request_queue (subscription_id) where state = 'suspect';
create index request_dead on outbox.request_queue (handler_id, id) where state = 'dead';
create index request_blocked on outbox.request_queue (handler_id, key, (id / 100000)) where state = 'blocked';
-- One request of a key is admitted at a time, and holds the key until it leaves this table.
create unique index request_key_holder on outbox.request_queue (handler_id, key) where key is not null and state <> 'blocked';

-- Keys whose next request may need admitting. Only fan-out admits, under its lock, so admission has no races.
create table outbox.changed_key (
    handler_id integer not null,
    key text collate "C" not null
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000, autovacuum_vacuum_cost_delay = 0);
alter table outbox.changed_key replica identity full; -- or a publication for all tables would forbid deletes

-- A crash or a failover empties an unlogged table, which tells workers that their position hints are void.
create unlogged table outbox.epoch (id uuid primary key);

-- Finished requests. A purged one stays, unseen, as long as its event does, so that a backfill does not make it again.
create table outbox.request_log (
    id bigint primary key,
    run_at timestamptz not null,
    finished_at timestamptz not null,
    priority integer not null,
    max_errors integer not null,
    errors integer not null,
    state "char" not null -- s(ucceeded), c(anceled) or p(urged)
);

create table outbox.attempt_log (
    request_id bigint not null,
    seq bigint generated always as identity,
    failed_at timestamptz not null,
    attempt integer not null,
    worker text,
    error_type text not null,
    error text not null,
    primary key (request_id, seq)
);

-- A lapsed worker's row is kept for a while, in case a claim of its own commits late.
create table outbox.heartbeat (
    id integer primary key,
    name text not null,
    subscriptions integer[] not null,
    lease_duration interval not null,
    started_at timestamptz not null,
    expires_at timestamptz not null,
    stopped boolean not null default false
) with (fillfactor = 20);

-- Runs in ten-second steps, for charts.
create table outbox.activity (
    at timestamptz,
    handler_id integer,
    succeeded bigint not null,
    failed bigint not null,
    lag_ms bigint not null,
    primary key (at, handler_id)
) with (fillfactor = 70);

create table outbox.change_log (
    id bigint generated always as identity primary key,
    at timestamptz not null default outbox._now(),
    actor text not null,
    action text not null,
    target text not null,
    total bigint
);

-- The public contract -----------------------------------------------------------------------------------------------

create view outbox.events as
select id, name, data, headers, key, entity_name, entity_id, correlation_id, raised_at, processed_at from outbox.event_log
union all
select id, name, data, headers, key, entity_name, entity_id, correlation_id, raised_at, null from outbox.event_queue;

-- The join to the event is written both ways round, so that a filter on either side can use an index.
create view outbox.requests as
select r.id, e.id as event_id, e.name as event_name, h.name as handler, r.state, r.priority, r.errors, r.max_errors, r.run_at,
    (select a.error from outbox.attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
    r.finished_at, r.blocking, r.progress, r.progress_message
from (
    select id, priority, errors, max_errors, run_at, died_at as finished_at,
        case state when 'running' then 'running' when 'dead' then 'dead' else 'pending' end as state,
        state = 'dead' and key is not null as blocking, progress, progress_message
    from outbox.request_queue
    union all
    select id, priority, errors, max_errors, run_at, finished_at, case state when 's' then 'succeeded' when 'c' then 'canceled' end, false, null, null
    from outbox.request_log
) r
join outbox.event_log e on e.seq = r.id / 100000 and r.id between e.seq * 100000 and e.seq * 100000 + 99999
join outbox.subscription s on s.id = r.id % 100000
join outbox.handler h on h.id = s.handler_id
where r.state is not null;

create view outbox.dead_requests as
select r.id, e.id as event_id, e.name as event_name, h.name as handler, e.data, r.errors, r.max_errors, r.priority, r.reason,
    (select a.error from outbox.attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
    e.entity_name, e.entity_id, e.correlation_id, e.raised_at, r.died_at, e.key, r.key is not null as blocking
from outbox.request_queue r
join outbox.event_log e on e.seq = r.id / 100000
join outbox.handler h on h.id = r.handler_id
where r.state = 'dead';

create view outbox.attempts as
select request_id, attempt, worker, error_type, error, failed_at from outbox.attempt_log;

create view outbox.handler_stats as
select h.name as handler, q.pending, q.running, coalesce(l.succeeded, 0) as succeeded, q.dead, coalesce(l.canceled, 0) as canceled, q.oldest_due_age, h.paused
from outbox.handler h
join (
    select own.id, count(*) filter (where r.state not in ('running', 'dead')) as pending, count(*) filter (where r.state = 'running') as running,
        count(*) filter (where r.state = 'dead') as dead,
        (select outbox._now()) - min(r.run_at) filter (where r.state not in ('running', 'dead') and r.run_at <= (select outbox._now())) as oldest_due_age
    from outbox.handler own left join outbox.request_queue r on r.handler_id = own.id group by own.id) q on q.id = h.id
left join (
    select s.handler_id, count(*) filter (where r.state = 's') as succeeded, count(*) filter (where r.state = 'c') as canceled
    from outbox.request_log r join outbox.subscription s on s.id = r.id % 100000 group by s.handler_id) l on l.handler_id = h.id;

create view outbox.changes as
select at as changed_at, actor, action, target, total as requests from outbox.change_log;

create function outbox._check_text(what text, value text) returns void language plpgsql as $$
begin
    if length(value) not between 1 and 512 then
        raise exception '% has % characters, and must have 1 to 512', what, length(value) using errcode = 'invalid_parameter_value';
    end if;
end $$;

create function outbox.raise(
    name text, data json, key text default null, correlation_id text default null, headers json default null,
    run_at timestamptz default null, priority integer default null, entity_name text default null, entity_id text default null,
    idempotency_key text default null, idempotency_window interval default '24 hours')
returns uuid language plpgsql as $$
declare
    -- A version 7 UUID: the time goes over the first 48 bits of a random one.
    event_id uuid := overlay(overlay(replace(gen_random_uuid()::text, '-', '') placing '7' from 13)
        placing lpad(to_hex((extract(epoch from outbox._now()) * 1000)::bigint), 12, '0') from 1);
    bytes integer := octet_length(data::text);
begin
    if name is null or data is null then
        raise exception 'an event needs a name and data; use ''{}'' for no data' using errcode = 'null_value_not_allowed';
    elsif bytes > 8388608 then
        raise exception 'the payload has % bytes, and the limit is 8388608 (8 MiB)', bytes using errcode = 'invalid_parameter_value';
    elsif json_typeof(headers) <> 'object' or octet_length(headers::text) > 65536 then
        raise exception 'headers must be a JSON object of at most 65536 bytes (64 KiB)' using errcode = 'invalid_parameter_value';
    elsif run_at not between '0001-01-02' and '9999-12-30' then
        raise exception 'run_at is %, and must be within the years 1 to 9999', run_at using errcode = 'invalid_parameter_value';
    elsif (idempotency_window between '1 second' and '3653 days') is not true then
        raise exception 'idempotency_window must be between 1 second and 10 years' using errcode = 'invalid_parameter_value';
    end if;
    perform headers::jsonb; -- refuses a NUL or half of a surrogate pair, as Raise does
    perform outbox._check_text(t.what, t.value)
    from (values ('name', name), ('key', key), ('correlation_id', correlation_id), ('entity_name', entity_name),
        ('entity_id', entity_id), ('idempotency_key', idempotency_key)) t (what, value)
    where t.value is not null;

    insert into outbox.event_queue (id, size, priority, run_at, name, data, headers, key, entity_name, entity_id, correlation_id, idempotency_key, idempotency_window)
    values (event_id, bytes, priority, run_at, name, data, headers, key, entity_name, entity_id, correlation_id, idempotency_key,
        case when idempotency_key is not null then idempotency_window end);
    return event_id;
end $$;

-- Named after a table's oid, so that each outbox in a database has its own.
create function outbox._channel() returns text language sql stable
return 'outbox_' || 'outbox.heartbeat'::regclass::oid;

-- Operators' changes ---------------------------------------------------------------------------------------------------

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
begin
    perform outbox._finish(
        array(select id from outbox.request_queue where id between event_seq * 100000 and event_seq * 100000 + 99999 for update skip locked),
        '{ready, scheduled, blocked, suspect}', 'c');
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

-- The public functions run with their owner's rights, so that a caller needs no grant on a private table, only one on the function.
do $$
declare
    f regprocedure;
begin
    for f in
        select oid from pg_proc
        where pronamespace = (select relnamespace from pg_class where oid = 'outbox.heartbeat'::regclass) and proname in ('raise', 'replay', 'cancel', 'cancel_event')
    loop
        execute format('alter function %s security definer set search_path = pg_catalog, pg_temp', f);
        execute format('revoke execute on function %s from public', f);
    end loop;
end $$;

-- Housekeeping --------------------------------------------------------------------------------------------------------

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

-- The pipeline ------------------------------------------------------------------------------------------------------
-- These are functions so that their plans are cached by the server, which also works behind a transaction pooler.
-- A queue's statistics are always stale, so the end of this file leaves the planner only index plans for them.
-- "(...) is true" hides a condition from the planner where it must not choose that condition's index.

-- The request that an event gets for a subscription. The planner inlines this.
-- A delayed request holds up its key if the key is ordered, but not if it is only rate limited.
create function outbox._request(seq bigint, raised_at timestamptz, bytes integer, urgency integer, due timestamptz, event_key text, s outbox.subscription, moment timestamptz)
returns table (id bigint, run_at timestamptz, subscription_id integer, handler_id integer, priority integer, size integer, max_errors integer, state text, key text)
language sql immutable as $$
    select seq * 100000 + s.id, coalesce(due, raised_at), s.id, s.handler_id, coalesce(urgency, s.priority), bytes, s.max_errors,
        case when k.key is not null then 'blocked' when due > moment then 'scheduled' else 'ready' end, k.key
    from (select case when s.ordered or (s.paced and (due > moment) is not true) then event_key end as key) k
$$;

create function outbox._drop_repeats(picked tid[]) returns void language plpgsql as $$
declare
    e record;
begin
    for e in
        select ctid, raised_at, idempotency_window, sha256(convert_to(length(name) || ':' || name || idempotency_key, 'UTF8')) as hash
        from outbox.event_queue where ctid = any (picked) and idempotency_key is not null order by seq
    loop
        insert into outbox.idempotency_key as k values (e.hash, e.raised_at + e.idempotency_window)
        on conflict (hash) do update set expires_at = excluded.expires_at where k.expires_at <= e.raised_at;
        if not found then
            delete from outbox.event_queue where ctid = e.ctid;
        end if;
    end loop;

    delete from outbox.idempotency_key where ctid = any (array(
        select ctid from outbox.idempotency_key where expires_at < e.raised_at - interval '1 hour' order by expires_at limit 2 * cardinality(picked)));
end $$;

-- Admits the oldest blocked request of each changed key that has no holder, and returns how many became ready.
create function outbox._admit(batch integer, moment timestamptz, out ready integer, out more boolean) language plpgsql as $$
begin
    with changed as (
        delete from outbox.changed_key where ctid = any (array(select ctid from outbox.changed_key limit batch)) returning handler_id, key
    ), heads as materialized (
        select k.handler_id, k.key, head.id
        from (select distinct handler_id, key from changed) k,
        lateral (
            select b.id from outbox.request_queue b
            where b.state = 'blocked' and b.handler_id = k.handler_id and b.key = k.key order by b.id / 100000 limit 1) head
        where (select true from outbox.request_queue h where h.handler_id = k.handler_id and h.key = k.key and h.state <> 'blocked') is null
    ), locked as materialized (
        select id from outbox.request_queue where id = any (array(select id from heads)) for update skip locked
    ), admitted as (
        update outbox.request_queue set state = case when run_at > moment then 'scheduled' else 'ready' end
        where id = any (array(select id from locked)) returning state
    ), put_back as (
        -- An operator's open transaction holds the head. Waiting would stall all fan-out, and passing it would break the order.
        insert into outbox.changed_key select handler_id, key from heads where id not in (select id from locked)
    )
    select count(*) filter (where state = 'ready'), (select count(*) = batch from changed) and count(*) > 0 into ready, more from admitted;
end $$;

-- Takes one step of each backfill, and returns whether there is more to do.
create function outbox._backfill(batch integer, moment timestamptz, out ready integer, out more boolean) language plpgsql as $$
declare
    job record;
    last_seq bigint;
    made integer;
begin
    ready := 0;
    more := not pg_try_advisory_xact_lock(outbox._history_lock());
    if more then
        return;
    end if;

    for job in
        select b.*, array(select id from outbox.subscription where handler_id = b.handler_id) as subscriptions from outbox.backfill b for update skip locked
    loop
        with step as materialized (
            select seq, id, raised_at, size, priority, run_at, name, key from outbox.event_log where seq > job.after_seq order by seq limit batch
        ), requests as (
            insert into outbox.request_queue (id, run_at, subscription_id, handler_id, priority, size, max_errors, state, key)
            select r.* from step e, outbox._subscribers(e.name) s, outbox._request(e.seq, e.raised_at, e.size, e.priority, e.run_at, e.key, s, moment) r
            where e.raised_at >= job.since and s.handler_id = job.handler_id
                and (select true from outbox.canceled_event c where c.id = e.id) is null
                and (select true from (select id from outbox.request_queue union all select id from outbox.request_log) had
                    where had.id between e.seq * 100000 and e.seq * 100000 + 99999 and had.id % 100000 = any (job.subscriptions) limit 1) is null
            returning state, handler_id, key
        ), changed as (
            insert into outbox.changed_key select distinct handler_id, key from requests where key is not null
        )
        select (select max(seq) from step), count(*) filter (where state = 'ready') into last_seq, made from requests;

        ready := ready + made;
        if exists (select from outbox.event_log where seq > last_seq) then
            update outbox.backfill set after_seq = last_seq where handler_id = job.handler_id;
            more := true;
        else
            delete from outbox.backfill where handler_id = job.handler_id;
        end if;
    end loop;
end $$;

-- One at a time in the cluster: with concurrent rounds, a later event of a key could get its request first.
-- The commit is not flushed, because a round that a crash undoes is simply repeated, with the same request ids.
create function outbox._fan_out(
    worker integer, batch integer, after_seq bigint, probe_beyond bigint, inout epoch uuid,
    out events integer, out ready integer, out more boolean, out next_due_ms float8, out scanned_to bigint, out raisers text[])
language plpgsql as $$
declare
    picked tid[];
    has_idempotency_keys boolean;
    has_patterns boolean;
    moment timestamptz;
    made integer;
    step record;
begin
    perform set_config('synchronous_commit', 'off', true), pg_advisory_xact_lock('outbox.event_queue'::regclass::oid::bigint << 32);
    moment := outbox._now();
    ready := 0;
    if not exists (select from outbox.epoch where id = _fan_out.epoch) then
        insert into outbox.epoch select gen_random_uuid() where not exists (select from outbox.epoch);
        select id, 0 into epoch, after_seq from outbox.epoch;
    end if;

    select array_agg(ctid) filter (where fits), count(*) filter (where fits), count(*) = batch or not bool_and(fits),
        max(seq) filter (where fits), bool_or(keyed and fits)
    into picked, events, more, scanned_to, has_idempotency_keys
    from (
        select ctid, seq, keyed, sum(size) over (order by seq rows unbounded preceding) - size < 67108864 as fits
        from (select ctid, seq, size, idempotency_key is not null as keyed from outbox.event_queue where seq > after_seq order by seq limit batch) oldest
    ) sized;
    more := coalesce(more, false);
    if not more then
        scanned_to := pg_sequence_last_value('outbox.event_queue_seq_seq');
    end if;

    if events > 0 then
        if has_idempotency_keys then
            perform outbox._drop_repeats(picked);
        end if;

        has_patterns := exists (select from outbox.subscription where regex is not null and not retired);

        with taken as (
            delete from outbox.event_queue where ctid = any (picked) returning *
        ), logged as (
            -- A save that was repeated after a lost reply can have queued an id twice.
            insert into outbox.event_log
            select seq, raised_at, moment, id, size, priority, run_at, name, data, headers, key, entity_name, entity_id, correlation_id from taken
            on conflict (id) do nothing
            returning seq, raised_at, size, priority, run_at, name, key
        ), requests as (
            insert into outbox.request_queue (id, run_at, subscription_id, handler_id, priority, size, max_errors, state, key)
            select r.*
            from logged e,
            lateral (
                select * from outbox.subscription where not has_patterns and event_name = e.name and not retired
                union all
                select * from outbox._subscribers(e.name) where has_patterns
                offset 0) s,
            outbox._request(e.seq, e.raised_at, e.size, e.priority, e.run_at, e.key, s, moment) r
            -- An ordered handler's backfill gets to this event itself, after the earlier ones.
            where not s.ordered or (select true from outbox.backfill b where b.handler_id = s.handler_id and b.after_seq < e.seq and b.since <= e.raised_at) is null
            returning id, state, handler_id, key
        ), changed as (
            insert into outbox.changed_key select distinct handler_id, key from requests where key is not null
        ), unsubscribed as (
            insert into outbox.unsubscribed as u select name, count(*) from logged where seq not in (select id / 100000 from requests) group by name
            on conflict (name) do update set total = u.total + excluded.total
        )
        select count(*) filter (where state = 'ready') into ready from requests;
    end if;

    if exists (select from outbox.backfill) then
        step := outbox._backfill(batch * 2, moment);
        ready := ready + step.ready;
        more := more or step.more;
    end if;

    for step in
        select c.id, e.seq from outbox.canceled_event c, lateral (select seq from outbox.event_log where id = c.id offset 0) e
        where not c.applied for update of c skip locked
    loop
        perform outbox._cancel_pending(step.seq);
        update outbox.canceled_event set applied = true where id = step.id;
    end loop;

    if exists (select from outbox.changed_key) then
        step := outbox._admit(batch * 4, moment);
        ready := ready + step.ready;
        more := more or step.more;
    end if;

    select extract(epoch from run_at - moment) * 1000 into next_due_ms from outbox.request_queue where state = 'scheduled' order by run_at limit 1;
    if next_due_ms <= 0 then
        update outbox.request_queue set state = 'ready' where ctid = any (array(
            select ctid from outbox.request_queue where state = 'scheduled' and run_at <= moment order by run_at limit batch for update skip locked));
        get diagnostics made = row_count;
        ready := ready + made;
        more := more or made = batch;
        select greatest(extract(epoch from run_at - moment) * 1000, case when made = 0 then 100 else 0 end) into next_due_ms
        from outbox.request_queue where state = 'scheduled' order by run_at limit 1;
    end if;

    if ready > 0 and exists (select from outbox.heartbeat where id <> worker and expires_at > moment) then
        perform pg_notify(outbox._channel(), 'requests ' || worker);
    end if;

    -- For the caller's position hint: who could still commit an event numbered up to scanned_to.
    -- A raiser takes its table lock before it draws a number. A prepared transaction has no pid, and a new name.
    if scanned_to > probe_beyond then
        raisers := array(
            select case when pid is null then 'prepared' else virtualtransaction end from pg_locks
            where relation = 'outbox.event_queue'::regclass and mode = 'RowExclusiveLock' and pid is distinct from pg_backend_pid()
                and database = (select oid from pg_database where datname = current_database()));
    end if;
end $$;

-- Leases the given rows, which the caller has locked, and returns one row for each event, so that a payload is sent once.
create function outbox._lease(worker integer, token bigint, picked tid[])
returns table (ids bigint[], priorities integer[], errors integer[], crashes smallint[], event_id uuid, name text, data json,
    headers json, key text, entity_name text, entity_id text, correlation_id text, raised_at timestamptz)
language plpgsql as $$
begin
    return query
    with taken as (
        update outbox.request_queue r set state = 'running', worker_id = worker, lease = token, progress = null, progress_message = null
        where r.ctid = any (picked) returning r.id, r.priority, r.errors, r.crashes
    )
    select t.ids, t.priorities, t.errors, t.crashes, e.id, e.name, e.data, e.headers, e.key, e.entity_name, e.entity_id, e.correlation_id, e.raised_at
    from (
        select k.id / 100000 as seq, array_agg(k.id) as ids, array_agg(k.priority) as priorities, array_agg(k.errors) as errors, array_agg(k.crashes) as crashes
        from taken k group by 1) t,
    lateral (select * from outbox.event_log l where l.seq = t.seq offset 0) e;
end $$;

-- Locks the next requests by priority and age. It first reads each lane's head without locks, to learn its share,
-- so that only rows that will be leased are locked. The four arrays have one entry for each lane.
create function outbox._pick(
    lanes integer[], lane_limits integer[], handlers integer[], limits integer[], batch integer, max_bytes bigint,
    after_priority integer, after_id bigint, out picked tid[], out has_keys boolean, out more boolean)
language plpgsql as $$
begin
    with wanted as materialized (
        select * from unnest(lanes, lane_limits, handlers, limits) w (lane, lane_most, handler_id, most) where most > 0
    ), heads as materialized (
        select c.lane
        from (select distinct handler_id, most from wanted) h,
        lateral (
            select w.lane, r.priority, r.id
            from wanted w, lateral (
                select priority, id from outbox.request_queue
                where state = 'ready' and outbox._lane(subscription_id, errors) = w.lane and (priority, id) > (after_priority, after_id)
                order by priority, id limit least(w.lane_most, h.most)) r
            where w.handler_id = h.handler_id
            order by r.priority, r.id limit h.most) c
        where not (select paused from outbox.handler where id = h.handler_id)
        order by c.priority, c.id limit batch
    ), locked as materialized (
        select r.*
        from (select lane, count(*) as share from heads group by 1) s,
        lateral (
            select ctid, priority, id, size, key is not null as keyed from outbox.request_queue
            where state = 'ready' and outbox._lane(subscription_id, errors) = s.lane and (priority, id) > (after_priority, after_id)
            order by priority, id limit s.share for update skip locked) r
    )
    select array_agg(ctid) filter (where fits), bool_or(keyed), count(*) > 0 and ((select count(*) = batch from heads) or not bool_and(fits))
    into picked, has_keys, more
    from (select ctid, keyed, sum(size) over (order by priority, id rows unbounded preceding) - size < max_bytes as fits from locked) sized;
end $$;

-- A handler's cluster-wide limits, as the claiming worker has them configured. A null part is not limited.
create type outbox._limits as (
    handler_id integer, batch_size integer, ordered boolean, concurrency integer, interval_ms float8, burst integer,
    key_interval_ms float8, key_burst integer, open_ms float8, retries_per_first float8, retries_per_ms float8,
    most_retries float8, tolerance_ms float8, recheck_ms float8);

-- Where a rate counts from: its due time, unless that is long past.
create function outbox._rate_base(due float8, now_ms float8, tolerance_ms float8) returns float8 language sql immutable
return case when due >= now_ms - tolerance_ms then due else now_ms end;

-- Locks a handler's gate, and says how many requests, and how many retries among them, may start.
create function outbox._open_gate(worker integer, l outbox._limits, now_ms float8, out most bigint, out most_retries bigint, out wait_ms float8)
language plpgsql as $$
declare
    g outbox.gate;
begin
    select * into g from outbox.gate where handler_id = l.handler_id for update skip locked;
    if not found then
        most := 0;
        wait_ms := 5;
        return;
    end if;

    most := case when g.open_until is null or l.open_ms is null then 1000000 when g.open_until > now_ms then 0 else 1 end;
    if most = 0 then
        wait_ms := g.open_until - now_ms;
        return;
    end if;

    if l.interval_ms is not null then
        most := least(most, floor((now_ms - outbox._rate_base(g.rate_due, now_ms, l.tolerance_ms)) / l.interval_ms) + l.burst);
    end if;
    if l.concurrency is not null then
        select least(most, (l.concurrency - coalesce(sum(ceil(held::float8 / l.batch_size)) filter (where worker_id <> worker), 0)) * l.batch_size
            - coalesce(sum(held) filter (where worker_id = worker), 0))
        into most
        from (select worker_id, count(*) as held from outbox.request_queue where state = 'running' and handler_id = l.handler_id group by 1) w;
    end if;
    if l.retries_per_first is not null then
        update outbox.gate set retries = greatest(retries, least(1, retries + (now_ms - retries_at) * l.retries_per_ms)), retries_at = now_ms
        where handler_id = l.handler_id returning greatest(floor(retries), 0) into most_retries;
    end if;
    most := greatest(most, 0);
    wait_ms := -1; -- known once the gate is charged
end $$;

-- Holds back the picked requests whose key is over its rate, and lets the next request of the other keys be admitted.
create function outbox._pace_keys(l outbox._limits, now_ms float8, inout picked tid[], out changed boolean) language plpgsql as $$
declare
    r record;
    base float8;
    moved tid;
begin
    changed := false;
    for r in
        select q.ctid, q.key is not null as holds_key, e.key
        from outbox.request_queue q, lateral (select key from outbox.event_log where seq = q.id / 100000 offset 0) e
        where q.ctid = any (picked) and (q.handler_id = l.handler_id) is true and e.key is not null order by q.priority, q.id
    loop
        changed := true;
        base := outbox._rate_base((select rate_due from outbox.key_rate where handler_id = l.handler_id and key = r.key), now_ms, l.tolerance_ms);
        if base - (l.key_burst - 1) * l.key_interval_ms <= now_ms then
            insert into outbox.key_rate values (l.handler_id, r.key, base + l.key_interval_ms)
            on conflict (handler_id, key) do update set rate_due = excluded.rate_due;
            continue when l.ordered or not r.holds_key;
            update outbox.request_queue set key = null where ctid = r.ctid returning ctid into moved;
            picked := array_replace(picked, r.ctid, moved);
        else
            picked := array_remove(picked, r.ctid);
            update outbox.request_queue
            set state = case when r.holds_key then 'scheduled' else 'blocked' end, key = r.key,
                run_at = to_timestamp((base - (l.key_burst - 1) * l.key_interval_ms) / 1000)
            where ctid = r.ctid;
        end if;
        insert into outbox.changed_key values (l.handler_id, r.key);
    end loop;

    delete from outbox.key_rate where ctid = any (array(
        select ctid from outbox.key_rate where handler_id = l.handler_id and rate_due < now_ms - l.tolerance_ms limit 1000));
end $$;

-- Charges a gate for what was picked, and says when it may let more through.
create function outbox._charge_gate(l outbox._limits, now_ms float8, picked tid[], allowed bigint) returns float8 language plpgsql as $$
declare
    taken record;
    g outbox.gate;
begin
    select count(*) as total, count(*) filter (where errors > 0) as retried, min(id) as first_id into taken
    from outbox.request_queue where ctid = any (picked) and (handler_id = l.handler_id) is true;

    if taken.total > 0 then
        update outbox.gate
        set rate_due = coalesce(outbox._rate_base(rate_due, now_ms, l.tolerance_ms) + taken.total * l.interval_ms, rate_due),
            open_until = case when open_until is not null then now_ms + l.open_ms end,
            -- A probe that is still running stays the probe, or one slower than the circuit's wait could never close it.
            probe_id = case when open_until is not null then
                coalesce((select id from outbox.request_queue where id = probe_id and (state = 'running') is true), taken.first_id) end,
            retries = least(l.most_retries, retries - taken.retried + (taken.total - taken.retried) * coalesce(l.retries_per_first, 0))
        where handler_id = l.handler_id;
    end if;
    select * into g from outbox.gate where handler_id = l.handler_id;

    return least(
        case when taken.total >= allowed then greatest(
            g.rate_due - (l.burst - 1) * l.interval_ms - now_ms,
            case when l.open_ms is not null then g.open_until - now_ms end) end,
        case when taken.total >= allowed and l.concurrency is not null then l.recheck_ms end,
        case when g.retries < 1 then (1 - g.retries) / l.retries_per_ms when taken.total > 0 and l.retries_per_ms is not null then 0 end);
end $$;

-- The first row is a summary. The three arrays have one entry for each subscription.
create function outbox._claim(
    worker integer, token bigint, subscriptions integer[], handlers integer[], limits integer[], batch integer, max_bytes bigint,
    after_priority integer, after_id bigint, suspects boolean, gates json)
returns table (more boolean, wait_ms float8, keys_changed boolean, ids bigint[], priorities integer[], errors integer[], crashes smallint[],
    event_id uuid, name text, data json, headers json, key text, entity_name text, entity_id text, correlation_id text, raised_at timestamptz)
language plpgsql as $$
declare
    moment timestamptz := outbox._now();
    now_ms float8 := extract(epoch from moment) * 1000;
    retry_limits integer[] := limits;
    opened outbox._limits[] := '{}';
    allowances bigint[] := '{}';
    l outbox._limits;
    step record;
    picked tid[];
    durable boolean := gates is not null or suspects;
begin
    more := false;
    keys_changed := false;
    if not exists (select from outbox.heartbeat where id = worker and expires_at > moment) then
        return next;
        return;
    end if;

    if gates is not null then
        perform outbox._tag(worker, 0);
        for l in select * from json_populate_recordset(null::outbox._limits, gates) loop
            if suspects or exists (
                select from unnest(subscriptions, handlers, limits) s (id, handler_id, most),
                lateral (select from outbox.request_queue r where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) in (s.id, -s.id) limit 1) r
                where s.handler_id = l.handler_id and s.most > 0)
            then
                step := outbox._open_gate(worker, l, now_ms);
            else
                select 0::bigint as most, null::bigint as most_retries, null::float8 as wait_ms into step;
            end if;

            for i in 1 .. cardinality(handlers) loop
                continue when handlers[i] <> l.handler_id;
                limits[i] := least(limits[i], step.most);
                retry_limits[i] := least(limits[i], step.most_retries);
            end loop;
            if step.wait_ms < 0 then
                opened := opened || l;
                allowances := allowances || step.most;
            else
                wait_ms := least(wait_ms, step.wait_ms);
            end if;
        end loop;
    end if;

    if suspects then
        picked := array(
            select r.ctid from outbox.request_queue r
            where r.state = 'suspect' and r.subscription_id = any (subscriptions) and limits[array_position(subscriptions, r.subscription_id)] > 0
                and not (select h.paused from outbox.handler h where h.id = r.handler_id)
            order by r.crashes, r.id limit batch for update skip locked);
    else
        select p.picked, p.more, durable or p.has_keys into picked, more, durable
        from outbox._pick(
            subscriptions || array(select -s from unnest(subscriptions) s), limits || retry_limits, handlers || handlers, limits || limits,
            batch, max_bytes, after_priority, after_id) p;
    end if;

    for i in 1 .. cardinality(opened) loop
        if (opened[i]).key_interval_ms is not null then
            select p.picked, keys_changed or p.changed, more or p.changed into picked, keys_changed, more from outbox._pace_keys(opened[i], now_ms, picked) p;
        end if;
        wait_ms := least(wait_ms, outbox._charge_gate(opened[i], now_ms, picked, allowances[i]));
    end loop;
    return next;

    -- A claim that a crash undoes only makes the fence refuse its outcome. But order and limits must not be claimable twice.
    if durable is not true then
        perform set_config('synchronous_commit', 'off', true);
    end if;
    if cardinality(picked) > 0 then
        perform outbox._tag(worker, 0);
        return query select null::boolean, null::float8, null::boolean, leased.* from outbox._lease(worker, token, picked) leased;
    end if;
end $$;

-- Marks a transaction as a worker's, so that it can be ended if the worker freezes while it holds locks.
create function outbox._tag(worker integer, request bigint) returns void language sql
as 'select pg_advisory_xact_lock_shared(worker, (request % 2147483647)::integer)';

-- Ends a worker's tagged transactions: one request's, or all of them when request is null.
create function outbox._abort(worker integer, request bigint) returns void language plpgsql as $$
begin
    perform pg_terminate_backend(pid) from pg_locks
    where locktype = 'advisory' and classid = worker::oid and objsubid = 2 and (request is null or objid = (request % 2147483647)::oid)
        and database = (select oid from pg_database where datname = current_database()) and pid <> pg_backend_pid();
exception when insufficient_privilege then
    null; -- Another role's session. The fence still stops it from committing.
end $$;

create function outbox._complete(worker integer, token bigint, ids bigint[]) returns integer language plpgsql as $$
declare
    moment timestamptz := outbox._now();
    completed integer;
begin
    with gone as (
        delete from outbox.request_queue
        where id = any (ids) and (state = 'running' and worker_id = worker and lease = token) is true
        returning id, run_at, priority, max_errors, errors, handler_id, key
    ), changed as (
        insert into outbox.changed_key select handler_id, key from gone where key is not null
    )
    insert into outbox.request_log select id, run_at, moment, priority, max_errors, errors, 's' from gone;
    get diagnostics completed = row_count;
    return completed;
end $$;

-- Gives requests back with no error spent.
create function outbox._release(worker integer, token bigint, ids bigint[], delay interval, suspect_after integer) returns void language plpgsql as $$
begin
    update outbox.request_queue
    set state = case when crashes >= suspect_after then 'suspect' when delay > '0' then 'scheduled' else 'ready' end,
        run_at = case when delay > '0' then outbox._now() + delay else run_at end, worker_id = null, lease = null
    where id = any (ids) and (state = 'running' and worker_id = worker and lease = token) is true;
    if found then
        perform pg_notify(outbox._channel(), 'requests ' || worker);
    end if;
end $$;

-- Records a failed attempt and its result: 'retry', 'dead', or 'succeeded' for an ignored error. Returns the id if the request is dead.
-- A dead request keeps its lease token, so that a repeated call gives the same answer.
create function outbox._fail(
    worker integer, token bigint, request bigint, result text, delay interval,
    error_count integer, error_limit integer, attempt integer, error_type text, error text, why text, frees_key boolean)
returns bigint language plpgsql as $$
declare
    moment timestamptz := outbox._now();
begin
    update outbox.request_queue
    set errors = error_count, max_errors = error_limit, crashes = 0, reason = why,
        state = case when result = 'dead' then 'dead' when result = 'succeeded' then 'running' when delay > '0' then 'scheduled' else 'ready' end,
        run_at = case when result = 'retry' then moment + delay else run_at end,
        died_at = case when result = 'dead' then moment end
    where id = request and (state = 'running' and worker_id = worker and lease = token) is true;

    if found then
        insert into outbox.attempt_log (request_id, failed_at, attempt, worker, error_type, error)
        values (request, moment, attempt, (select w.name from outbox.heartbeat w where w.id = _fail.worker), error_type, error);
        if result = 'succeeded' then
            perform outbox._complete(worker, token, array[request]);
        elsif frees_key then
            insert into outbox.changed_key select handler_id, key from outbox.request_queue where id = request and (key is not null) is true;
            update outbox.request_queue set key = null where id = request;
        end if;
    end if;
    return (select id from outbox.request_queue where id = request and (state = 'dead' and worker_id = worker and lease = token) is true);
end $$;

create function outbox._report_to_circuit(handler integer, succeeded bigint[], failed integer, threshold integer, open_ms float8) returns void language plpgsql as $$
declare
    now_ms float8 := extract(epoch from outbox._now()) * 1000;
begin
    update outbox.gate
    set failures = case when cardinality(succeeded) > 0 then failed else least(failures::bigint + failed, threshold) end,
        open_until = case
            when probe_id = any (succeeded) then null
            when open_until is null and failed + (case when cardinality(succeeded) > 0 then 0 else failures end)::bigint >= threshold then now_ms + open_ms
            else open_until end,
        probe_id = case when probe_id = any (succeeded) then null else probe_id end
    where handler_id = handler and (failed > 0 or failures > 0 or open_until is not null);
end $$;

-- Liveness ----------------------------------------------------------------------------------------------------------

-- Not flushed, so that a stalled disk or standby does not cost every worker its lease.
create function outbox._beat(worker integer, worker_name text, served integer[], duration interval, out lapsed boolean, out orphans boolean, out suspects boolean)
language plpgsql as $$
declare
    moment timestamptz;
    expired_at timestamptz;
begin
    perform set_config('synchronous_commit', 'off', true);
    select expires_at into expired_at from outbox.heartbeat where id = worker for update;
    moment := outbox._now();
    lapsed := coalesce(expired_at <= moment, true);
    insert into outbox.heartbeat as w values (worker, worker_name, served, duration, moment, moment + duration)
    on conflict (id) do update set expires_at = excluded.expires_at where not w.stopped;

    orphans := exists (
        select from outbox.heartbeat w, lateral (select from outbox.request_queue r where r.state = 'running' and r.worker_id = w.id limit 1) held
        where w.expires_at <= moment);
    suspects := exists (select from outbox.request_queue where state = 'suspect' and subscription_id = any (served));
end $$;

create function outbox._peek(after_seq bigint, epoch_id uuid, served integer[], horizon interval, out events boolean, out requests boolean)
language plpgsql as $$
declare
    soon timestamptz := outbox._now() + horizon;
begin
    events := not exists (select from outbox.epoch where id = epoch_id)
        or exists (select from outbox.event_queue where seq > after_seq)
        or exists (select from outbox.changed_key)
        or exists (select from outbox.backfill)
        or exists (select from outbox.canceled_event where not applied)
        or exists (select from outbox.request_queue where state = 'scheduled' and run_at <= soon);
    requests := exists (
        select from unnest(served) s, lateral (select from outbox.request_queue where state = 'ready' and outbox._lane(subscription_id, errors) in (s, -s) limit 1) r
        where not (select h.paused from outbox.subscription own join outbox.handler h on h.id = own.handler_id where own.id = s));
end $$;

-- The worker's row stays locked meanwhile, so a worker that wakes up renews either before this or after it.
create function outbox._take_over(suspect_after integer) returns integer language plpgsql as $$
declare
    moment timestamptz := outbox._now();
    lapsed record;
    freed integer;
    total integer := 0;
    tagged oid[];
begin
    for lapsed in
        select id, expires_at from outbox.heartbeat
        where expires_at <= moment and pg_postmaster_start_time() + lease_duration <= moment for update skip locked
    loop
        if not exists (select from outbox.request_queue where state = 'running' and worker_id = lapsed.id) then
            -- A claim that has not committed holds no request yet, but it does hold their row locks.
            tagged := coalesce(tagged, array(select classid from pg_locks where locktype = 'advisory' and objsubid = 2));
            if lapsed.id::oid = any (tagged) then
                perform outbox._abort(lapsed.id, null);
            elsif lapsed.expires_at < moment - interval '1 hour' then
                delete from outbox.heartbeat where id = lapsed.id;
            end if;
            continue;
        end if;

        perform outbox._abort(lapsed.id, null);
        update outbox.request_queue
        set state = case when crashes + 1 >= suspect_after then 'suspect' else 'ready' end, crashes = least(crashes + 1, 32000), worker_id = null, lease = null
        where id = any (array(select id from outbox.request_queue where state = 'running' and worker_id = lapsed.id for update skip locked));
        get diagnostics freed = row_count;
        total := total + freed;
    end loop;

    if total > 0 then
        perform pg_notify(outbox._channel(), 'requests');
    end if;
    return total;
end $$;

create function outbox._release_strays(worker integer, last_lease bigint, live_leases bigint[], suspect_after integer) returns integer language plpgsql as $$
declare
    stray record;
    total integer := 0;
begin
    for stray in
        select lease, array_agg(id) as ids
        from (
            select lease, id from outbox.request_queue
            where state = 'running' and worker_id = worker and lease <= last_lease and lease <> all (live_leases) for update skip locked) held
        group by lease
    loop
        perform outbox._release(worker, stray.lease, stray.ids, '0', suspect_after);
        total := total + cardinality(stray.ids);
    end loop;
    return total;
end $$;

do $$
declare
    f regprocedure;
begin
    for f in
        select oid from pg_proc
        where pronamespace = (select relnamespace from pg_class where oid = 'outbox.heartbeat'::regclass)
            and proname in ('_fan_out', '_claim', '_complete', '_release', '_fail', '_beat', '_peek', '_take_over', '_release_strays', '_report_to_circuit',
                '_change', '_cancel_event', '_delete_old', '_add_activity')
    loop
        execute format('alter function %s set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off '
            'set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan', f);
    end loop;
end $$;

insert into outbox.migration (version, oldest_compatible) values (1, 1);

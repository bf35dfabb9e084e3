-- The tables, and what the other files share. Apply the files in order, each in one transaction:
--   psql --single-transaction --set ON_ERROR_STOP=1 --file 001_tables.sql
-- For another schema, "outbox migrate --script --schema <name>" writes them with that name.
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

-- Named after a table's oid, so that each outbox in a database has its own.
create function outbox._channel() returns text language sql stable
return 'outbox_' || 'outbox.heartbeat'::regclass::oid;

-- Changes the settings of this schema's functions with the given names.
create procedure outbox._alter(settings text, variadic names text[]) language plpgsql as $$
declare
    f regprocedure;
begin
    for f in select oid from pg_proc where pronamespace = (select relnamespace from pg_class where oid = 'outbox.heartbeat'::regclass) and proname = any (names) loop
        execute format(settings, f);
    end loop;
end $$;

-- The pipeline is functions so that the server caches its plans, which also works behind a transaction pooler.
-- A queue's statistics are always stale, so this leaves the planner only index plans for them and for what they call.
-- In their bodies, "(...) is true" hides a condition from the planner where it must not choose that condition's index.
create procedure outbox._pin_plans(variadic names text[]) language sql as $$
    call outbox._alter('alter function %s set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off '
        'set enable_mergejoin = off set jit = off set plan_cache_mode = force_generic_plan', variadic names)
$$;

-- A public function runs with its owner's rights, so that a caller needs no grant on a private table, only one on the function.
create procedure outbox._publish(variadic names text[]) language sql as $$
    call outbox._alter('alter function %1$s security definer set search_path = pg_catalog, pg_temp; revoke execute on function %1$s from public', variadic names)
$$;

insert into outbox.migration (version, oldest_compatible) values (1, 1);

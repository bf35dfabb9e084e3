-- Outbox schema, version 1. Apply it in one transaction:
--   sqlite3 -bail app.db begin '.read 001_initial.sql' commit
-- The views outbox_events, outbox_requests, outbox_dead_requests, outbox_attempts, outbox_handler_stats and outbox_changes are public.
-- Everything else may change. Tables hold times as milliseconds since 1970; views show them as ISO 8601 text in UTC.

create table outbox_migration (
    version integer primary key,
    oldest_compatible integer not null -- the oldest version whose library still works after this migration
);

-- The one clock for due times and leases.
create view outbox_clock as select cast(round((julianday('now') - 2440587.5) * 86400000) as integer) as now;

create table outbox_handler (
    id integer primary key,
    name text not null,
    former_names text not null,
    paused integer not null default 0
);

create table outbox_subscription (
    id integer primary key check (id between 1 and 99999),
    event_name text not null,
    handler_id integer not null,
    priority integer not null,
    max_errors integer not null,
    ordered integer not null,
    retired integer not null,
    paced integer not null, -- has a per-key rate limit
    regex text, -- set when event_name is a pattern
    unique (event_name, handler_id)
);

-- The shared state of a handler's limits.
create table outbox_gate (
    handler_id integer primary key,
    rate_due real not null default 0, -- when the next request is due, if they are evenly spaced
    failures integer not null default 0,
    open_until real,
    probe_id integer,
    retries real not null default 0, -- how many the budget allows
    retries_at real not null default 0
);

create table outbox_key_rate (
    handler_id integer not null,
    key text not null,
    rate_due real not null,
    primary key (handler_id, key)
) without rowid;
create index outbox_key_rate_expiry on outbox_key_rate (handler_id, rate_due);

create table outbox_backfill (
    handler_id integer primary key,
    since integer not null,
    after_seq integer not null default 0
);

create table outbox_schedule (
    name text primary key,
    event_name text not null,
    data text not null,
    declaration text not null, -- the timing that code last asked for
    expression text not null,
    time_zone text not null,
    enabled integer not null,
    next_at integer,
    last_at integer
);

create table outbox_event (
    seq integer primary key autoincrement,
    id text not null unique,
    raised_at integer not null,
    processed_at integer,
    canceled integer not null default 0,
    size integer not null,
    priority integer,
    run_at integer,
    name text not null,
    key text,
    entity_name text,
    entity_id text,
    correlation_id text,
    idempotency_key text,
    idempotent_until integer,
    headers text,
    data text not null
);
create index outbox_event_unprocessed on outbox_event (seq) where processed_at is null;
create index outbox_event_correlation on outbox_event (correlation_id) where correlation_id is not null;
create index outbox_event_entity on outbox_event (entity_id) where entity_id is not null;
create index outbox_event_idempotency on outbox_event (name, idempotency_key, idempotent_until) where idempotency_key is not null;

-- The id is the event's seq * 100000 + the subscription's id.
--   scheduled  waits for run_at            running  leased to worker_id                               succeeded
--   blocked    waits behind its key        suspect  crashed its workers, and must run in isolation    canceled
--   ready      can be claimed              dead     waits for a person                                purged
-- A purged request stays, unseen, as long as its event does, so that a backfill does not make it again.
create table outbox_request (
    id integer primary key,
    subscription_id integer not null,
    handler_id integer not null,
    priority integer not null,
    size integer not null,
    max_errors integer not null,
    errors integer not null default 0,
    crashes integer not null default 0,
    state text not null,
    key text, -- set only while it queues for its key or holds it
    run_at integer not null,
    worker_id integer,
    lease integer,
    finished_at integer,
    reason text,
    progress real,
    progress_message text
);
create index outbox_request_ready on outbox_request (subscription_id, (errors > 0), priority, id) where state = 'ready';
create index outbox_request_scheduled on outbox_request (run_at) where state = 'scheduled';
create index outbox_request_running on outbox_request (worker_id, lease) where state = 'running';
create index outbox_request_suspect on outbox_request (subscription_id) where state = 'suspect';
create index outbox_request_dead on outbox_request (handler_id, id) where state = 'dead';
create index outbox_request_blocked on outbox_request (handler_id, key, id) where state = 'blocked';
create unique index outbox_request_key_holder on outbox_request (handler_id, key) where key is not null and state <> 'blocked';

-- Keys whose next request may need admitting.
create table outbox_changed_key (
    handler_id integer not null,
    key text not null,
    primary key (handler_id, key)
) without rowid;

create trigger outbox_request_blocks after insert on outbox_request when new.key is not null
begin
    insert or ignore into outbox_changed_key values (new.handler_id, new.key);
end;

create trigger outbox_request_changes_key after update of key on outbox_request when old.key is not new.key
begin
    insert or ignore into outbox_changed_key values (old.handler_id, coalesce(old.key, new.key));
end;

create table outbox_attempt_log (
    seq integer primary key,
    request_id integer not null,
    failed_at integer not null,
    attempt integer not null,
    worker text,
    error_type text not null,
    error text not null
);
create index outbox_attempt_request on outbox_attempt_log (request_id);

create table outbox_heartbeat (
    id integer primary key,
    name text not null,
    subscriptions text not null, -- a JSON array of ids
    started_at integer not null,
    expires_at integer not null,
    stopped integer not null default 0
);

create trigger outbox_request_is_purged after update of state on outbox_request when new.state = 'purged'
begin
    delete from outbox_attempt_log where request_id = new.id;
end;

create trigger outbox_event_is_deleted after delete on outbox_event
begin
    delete from outbox_request where id between old.seq * 100000 and old.seq * 100000 + 99999;
end;

-- How many events of each name were fanned out to nobody.
create table outbox_unsubscribed (
    name text primary key,
    total integer not null
);

-- Runs in ten-second steps, for charts.
create table outbox_activity (
    at integer not null,
    handler_id integer not null,
    succeeded integer not null,
    failed integer not null,
    lag_ms integer not null,
    primary key (at, handler_id)
) without rowid;

create table outbox_change_log (
    id integer primary key,
    at integer not null,
    actor text not null,
    action text not null,
    target text not null,
    total integer
);

create view outbox_events as
select id, name, data, headers, key, entity_name, entity_id, correlation_id,
    strftime('%Y-%m-%dT%H:%M:%fZ', raised_at / 1000.0, 'unixepoch') as raised_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', processed_at / 1000.0, 'unixepoch') as processed_at
from outbox_event;

create view outbox_requests as
select r.id, e.id as event_id, e.name as event_name, h.name as handler,
    case when r.state in ('scheduled', 'blocked', 'ready', 'suspect') then 'pending' else r.state end as state,
    r.priority, r.errors, r.max_errors,
    strftime('%Y-%m-%dT%H:%M:%fZ', r.run_at / 1000.0, 'unixepoch') as run_at,
    (select a.error from outbox_attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
    strftime('%Y-%m-%dT%H:%M:%fZ', r.finished_at / 1000.0, 'unixepoch') as finished_at,
    r.state = 'dead' and r.key is not null as blocking, r.progress, r.progress_message
from outbox_request r
join outbox_event e on e.seq = r.id / 100000 and r.id between e.seq * 100000 and e.seq * 100000 + 99999
join outbox_handler h on h.id = r.handler_id
where r.state <> 'purged';

create view outbox_dead_requests as
select r.id, e.id as event_id, e.name as event_name, h.name as handler, e.data, r.errors, r.max_errors, r.priority, r.reason,
    (select a.error from outbox_attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
    e.entity_name, e.entity_id, e.correlation_id,
    strftime('%Y-%m-%dT%H:%M:%fZ', e.raised_at / 1000.0, 'unixepoch') as raised_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', r.finished_at / 1000.0, 'unixepoch') as died_at,
    e.key, r.key is not null as blocking
from outbox_request r
join outbox_event e on e.seq = r.id / 100000
join outbox_handler h on h.id = r.handler_id
where r.state = 'dead';

create view outbox_attempts as
select request_id, attempt, worker, error_type, error, strftime('%Y-%m-%dT%H:%M:%fZ', failed_at / 1000.0, 'unixepoch') as failed_at
from outbox_attempt_log;

-- oldest_due_age is in seconds.
create view outbox_handler_stats as
select h.name as handler, count(*) filter (where r.state in ('scheduled', 'blocked', 'ready', 'suspect')) as pending,
    count(*) filter (where r.state = 'running') as running, count(*) filter (where r.state = 'succeeded') as succeeded,
    count(*) filter (where r.state = 'dead') as dead, count(*) filter (where r.state = 'canceled') as canceled,
    max(c.now - r.run_at) filter (where r.state in ('scheduled', 'blocked', 'ready', 'suspect') and r.run_at <= c.now) / 1000.0 as oldest_due_age, h.paused
from outbox_clock c, outbox_handler h left join outbox_request r on r.handler_id = h.id
group by h.id;

create view outbox_changes as
select strftime('%Y-%m-%dT%H:%M:%fZ', at / 1000.0, 'unixepoch') as changed_at, actor, action, target, total as requests from outbox_change_log;

insert into outbox_migration (version, oldest_compatible) values (1, 1);

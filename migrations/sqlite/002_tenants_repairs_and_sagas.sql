-- Outbox schema, version 2. Apply it in one transaction, as version 1.

-- Tells a handler from every other, in any database, and stays through renames. Workers fill it in.
alter table outbox_handler add column uid text;

-- How far each inbox has read. A broker keeps this too, and an inbox goes on from here when the broker has lost it.
create table outbox_inbox_position (
    inbox text not null,
    part text not null, -- a partition, or empty for the whole source
    position text not null, -- in a form of the broker package's own
    primary key (inbox, part)
) without rowid;

alter table outbox_event add column tenant text;
-- Empty for an event without one, so that those form one range of the index.
alter table outbox_request add column tenant text not null default '';

drop index outbox_request_ready;
create index outbox_request_ready on outbox_request (subscription_id, (errors > 0), priority, tenant, id)
where state = 'ready';

-- Operators' corrections of one request's payload. The request runs with the one that has the highest number.
create table outbox_payload_edit (
    request_id integer not null,
    number integer not null,
    edited_at integer not null,
    actor text not null,
    data text not null,
    primary key (request_id, number)
);

-- Null unless the request is edited. Then it counts the claims by workers that know of edits.
alter table outbox_request add column edited_claims integer;

-- A worker of version 0.1 would run an edited request with the original payload. Its claim does not raise the count,
-- so this takes the request back before that worker reads what it has leased.
create trigger outbox_edit_needs_newer_worker after update of lease on outbox_request
when new.edited_claims = old.edited_claims and new.state = 'running' and old.state <> 'running'
begin
    update outbox_request
    set state = 'scheduled', run_at = (select now from outbox_clock) + 1000, worker_id = null, lease = null,
        progress_message = 'Its payload is edited, so it waits for a worker of version 0.2 or later.'
    where id = new.id;
    -- If it was taken as a circuit's probe, the next request may be one at once.
    update outbox_gate set open_until = min(open_until, (select now from outbox_clock)), probe_id = null
    where probe_id = new.id;
end;

drop trigger outbox_request_is_purged;
create trigger outbox_request_is_purged after update of state on outbox_request when new.state = 'purged'
begin
    delete from outbox_attempt_log where request_id = new.id;
    delete from outbox_payload_edit where request_id = new.id;
end;

-- A row outlives its event, so that a broker cannot deliver the event again after retention has deleted it.
create table outbox_erased_event (
    id text primary key,
    erased_at integer not null
) without rowid;

create trigger outbox_erased_event_is_dropped before insert on outbox_event
when exists (select 1 from outbox_erased_event where id = new.id)
begin
    select raise(ignore);
end;

drop view outbox_events;
create view outbox_events as
select id, name, data, headers, key, entity_name, entity_id, correlation_id,
    strftime('%Y-%m-%dT%H:%M:%fZ', raised_at / 1000.0, 'unixepoch') as raised_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', processed_at / 1000.0, 'unixepoch') as processed_at, tenant,
    (
        select strftime('%Y-%m-%dT%H:%M:%fZ', x.erased_at / 1000.0, 'unixepoch')
        from outbox_erased_event x
        where x.id = e.id
    ) as erased_at
from outbox_event e;

drop view outbox_requests;
create view outbox_requests as
select r.id, e.id as event_id, e.name as event_name, h.name as handler,
    case when r.state in ('scheduled', 'blocked', 'ready', 'suspect') then 'pending' else r.state end as state,
    r.priority, r.errors, r.max_errors,
    strftime('%Y-%m-%dT%H:%M:%fZ', r.run_at / 1000.0, 'unixepoch') as run_at,
    (select a.error from outbox_attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
    strftime('%Y-%m-%dT%H:%M:%fZ', r.finished_at / 1000.0, 'unixepoch') as finished_at,
    r.state = 'dead' and r.key is not null as blocking, r.progress, r.progress_message, e.tenant
from outbox_request r
join outbox_event e on e.seq = r.id / 100000 and r.id between e.seq * 100000 and e.seq * 100000 + 99999
join outbox_handler h on h.id = r.handler_id
where r.state <> 'purged';

drop view outbox_dead_requests;
create view outbox_dead_requests as
select r.id, e.id as event_id, e.name as event_name, h.name as handler, e.data, r.errors, r.max_errors,
    r.priority, r.reason,
    (select a.error from outbox_attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
    e.entity_name, e.entity_id, e.correlation_id,
    strftime('%Y-%m-%dT%H:%M:%fZ', e.raised_at / 1000.0, 'unixepoch') as raised_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', r.finished_at / 1000.0, 'unixepoch') as died_at,
    e.key, r.key is not null as blocking, e.tenant,
    (select p.data from outbox_payload_edit p where p.request_id = r.id order by p.number desc limit 1) as edited_data
from outbox_request r
join outbox_event e on e.seq = r.id / 100000
join outbox_handler h on h.id = r.handler_id
where r.state = 'dead';

-- A saga belongs to its handler's id, so that it stays through a declared rename.
create table outbox_saga (
    id text not null,
    handler_id integer not null,
    tenant text not null, -- empty for none
    seq integer not null, -- the id of the request that started it, which sorts by age
    state text not null, -- open, completed or canceled
    started_at integer not null,
    updated_at integer not null,
    finished_at integer,
    steps integer not null,
    ignored integer not null default 0, -- how many of its steps came too late to run
    data text not null,
    primary key (id, handler_id, tenant)
);
create index outbox_saga_by_age on outbox_saga (state, seq);
create index outbox_saga_finished on outbox_saga (finished_at) where finished_at is not null;

-- The latest steps of each saga. They name their events, which retention may delete while the saga is open.
create table outbox_saga_step (
    id text not null,
    handler_id integer not null,
    tenant text not null,
    number integer not null,
    ran_at integer not null,
    event_id text not null,
    event_name text not null,
    ignored integer not null,
    primary key (id, handler_id, tenant, number)
) without rowid;

create trigger outbox_saga_is_deleted after delete on outbox_saga
begin
    delete from outbox_saga_step where id = old.id and handler_id = old.handler_id and tenant = old.tenant;
end;

-- The unfinished requests that are known to be a saga's: its timeouts, and events that have waited or failed.
create table outbox_saga_request (
    request_id integer primary key,
    id text not null,
    handler_id integer not null,
    tenant text not null,
    waits_until integer, -- set while it waits for the start
    postponed_at integer, -- since when it waits for anything else
    timeout text -- set for a timeout, and tells it from the saga's others
);
create index outbox_saga_request_of_saga on outbox_saga_request (id, handler_id, tenant);
create index outbox_saga_request_for_event on outbox_saga_request (request_id) where timeout is null;

create view outbox_sagas as
select h.name, s.id, nullif(s.tenant, '') as tenant, s.state, s.data,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.started_at / 1000.0, 'unixepoch') as started_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.updated_at / 1000.0, 'unixepoch') as updated_at,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.finished_at / 1000.0, 'unixepoch') as finished_at
from outbox_saga s
join outbox_handler h on h.id = s.handler_id;

create view outbox_saga_steps as
select h.name, s.id, nullif(s.tenant, '') as tenant, s.number, s.event_id, s.event_name, s.ignored,
    strftime('%Y-%m-%dT%H:%M:%fZ', s.ran_at / 1000.0, 'unixepoch') as ran_at
from outbox_saga_step s
join outbox_handler h on h.id = s.handler_id;

-- The version, for when a clean-up has emptied the migration table. Every migration replaces this.
create view outbox_version as select 2 as version, 1 as oldest_compatible;

insert into outbox_migration (version, oldest_compatible) values (2, 1);

-- Tenants, claims that take turns, repairs for a database that was emptied or restored, fan-out around a refused
-- event, inboxes' positions, edited payloads, erased events and sagas. It also breaks fan-out and the claim into named
-- steps.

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

-- Operators' corrections of one request's payload. The request runs with the one that has the highest number.
create table outbox.payload_edit (
    request_id bigint not null,
    number integer not null,
    edited_at timestamptz not null,
    actor text not null,
    data json not null,
    primary key (request_id, number)
);

-- A row outlives its event, so that a broker cannot deliver the event again after retention has deleted it.
create table outbox.erased_event (
    id uuid primary key,
    erased_at timestamptz not null
);

-- All of this is one attempt, so that it never waits for one table while it keeps workers from another.
call outbox._alter_table($changes$
    -- Locks are taken in the order in which their users take them. These three statements only lock the views.
    alter view outbox.events alter id drop default;
    alter view outbox.requests alter id drop default;
    alter view outbox.dead_requests alter id drop default;
    lock table outbox.event_queue, outbox.heartbeat, outbox.request_queue, outbox.event_log, outbox.handler;

    -- Tells a handler from every other, in any database, and stays through renames.
    alter table outbox.handler add column uid uuid not null default gen_random_uuid();

    alter table outbox.event_queue add column tenant text;
    alter table outbox.event_log add column tenant text;
    -- Empty for an event without one, so that those form one range of the index.
    alter table outbox.request_queue add column tenant text collate "C" not null default '';
    -- Spares the claim a look at payload_edit for every other request.
    alter table outbox.request_queue add column edited boolean not null default false;

    -- The session that sends a worker's heartbeats, so that others can see it end. Behind a pooler it has no pid.
    alter table outbox.heartbeat
        add column session_pid integer, -- null again once its requests have been taken over
        add column session_server timestamptz, -- when that server started
        add column session_missed_at timestamptz, -- when another worker first found it gone
        add column early_takeovers integer not null default 0,
        add column may_overlap integer[]; -- the subscriptions that need not wait for the lease

    create or replace view outbox.events as
    select id, name, data, headers, key, entity_name, entity_id, correlation_id, raised_at, processed_at, tenant,
        (select x.erased_at from outbox.erased_event x where x.id = e.id) as erased_at
    from outbox.event_log e
    union all
    select id, name, data, headers, key, entity_name, entity_id, correlation_id, raised_at, null, tenant, null
    from outbox.event_queue;

    create or replace view outbox.requests as
    select r.id, e.id as event_id, e.name as event_name, h.name as handler, r.state, r.priority, r.errors,
        r.max_errors, r.run_at,
        (select a.error from outbox.attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
        r.finished_at, r.blocking, r.progress, r.progress_message, e.tenant
    from (
        select id, priority, errors, max_errors, run_at, died_at as finished_at,
            case state when 'running' then 'running' when 'dead' then 'dead' else 'pending' end as state,
            state = 'dead' and key is not null as blocking, progress, progress_message
        from outbox.request_queue
        union all
        select id, priority, errors, max_errors, run_at, finished_at,
            case state when 's' then 'succeeded' when 'c' then 'canceled' end, false, null, null
        from outbox.request_log
    ) r
    join outbox.event_log e on e.seq = r.id / 100000 and r.id between e.seq * 100000 and e.seq * 100000 + 99999
    join outbox.subscription s on s.id = r.id % 100000
    join outbox.handler h on h.id = s.handler_id
    where r.state is not null;

    create or replace view outbox.dead_requests as
    select r.id, e.id as event_id, e.name as event_name, h.name as handler, e.data, r.errors, r.max_errors,
        r.priority, r.reason,
        (select a.error from outbox.attempt_log a where a.request_id = r.id order by a.seq desc limit 1) as last_error,
        e.entity_name, e.entity_id, e.correlation_id, e.raised_at, r.died_at, e.key, r.key is not null as blocking,
        e.tenant,
        (select p.data from outbox.payload_edit p where p.request_id = r.id order by p.number desc limit 1)
            as edited_data
    from outbox.request_queue r
    join outbox.event_log e on e.seq = r.id / 100000
    join outbox.handler h on h.id = r.handler_id
    where r.state = 'dead';

    drop index outbox.request_ready;
    create index request_ready on outbox.request_queue (outbox._lane(subscription_id, errors), priority, tenant, id)
    where state = 'ready';
$changes$);

-- A function cannot get another parameter, and two of one name would make every call ambiguous.
alter function outbox.raise rename to _raise_without_tenant;

-- How far each inbox has read. A broker keeps this too, and an inbox goes on from here when the broker has lost it.
create table outbox.inbox_position (
    inbox text not null,
    part text not null, -- a partition, or empty for the whole source
    position text not null, -- in a form of the broker package's own
    primary key (inbox, part)
);

-- A saga belongs to its handler's id, so that it stays through a declared rename.
create table outbox.saga (
    seq bigint not null, -- the id of the request that started it, which sorts by age
    started_at timestamptz not null,
    updated_at timestamptz not null,
    finished_at timestamptz,
    steps bigint not null,
    ignored bigint not null default 0, -- how many of its steps came too late to run
    handler_id integer not null,
    id text collate "C" not null,
    tenant text collate "C" not null, -- empty for none
    state text collate "C" not null, -- open, completed or canceled
    data json not null,
    primary key (id, handler_id, tenant)
) with (fillfactor = 80);
create index saga_by_age on outbox.saga (state, seq);
create index saga_finished on outbox.saga (finished_at) where finished_at is not null;

-- The latest steps of each saga. They name their events, which retention may delete while the saga is open.
create table outbox.saga_step (
    number bigint not null,
    ran_at timestamptz not null,
    event_id uuid not null,
    handler_id integer not null,
    ignored boolean not null,
    id text collate "C" not null,
    tenant text collate "C" not null,
    event_name text not null,
    primary key (id, handler_id, tenant, number)
);

-- The unfinished requests that are known to be a saga's: its timeouts, and events that have waited or failed.
create table outbox.saga_request (
    request_id bigint primary key,
    waits_until timestamptz, -- set while it waits for the start
    postponed_at timestamptz, -- since when it waits for anything else
    handler_id integer not null,
    id text collate "C" not null,
    tenant text collate "C" not null,
    timeout text -- set for a timeout, and tells it from the saga's others
);
create index saga_request_of_saga on outbox.saga_request (id, handler_id, tenant);
create index saga_request_for_event on outbox.saga_request (request_id) where timeout is null;

create view outbox.sagas as
select h.name, s.id, nullif(s.tenant, '') as tenant, s.state, s.data, s.started_at, s.updated_at, s.finished_at
from outbox.saga s
join outbox.handler h on h.id = s.handler_id;

create view outbox.saga_steps as
select h.name, s.id, nullif(s.tenant, '') as tenant, s.number, s.event_id, s.event_name, s.ignored, s.ran_at
from outbox.saga_step s
join outbox.handler h on h.id = s.handler_id;

-- A grant "on all tables" covers only those that existed, so whoever runs workers gets the new ones here.
do $$
declare
    worker regrole;
begin
    for worker in
        select granted.grantee from pg_class, aclexplode(relacl) granted
        where oid = 'outbox.heartbeat'::regclass and granted.privilege_type = 'UPDATE' and granted.grantee <> 0
    loop
        execute format(
            'grant select, insert, update, delete on outbox.inbox_position, outbox.payload_edit, outbox.erased_event, '
            'outbox.saga, outbox.saga_step, outbox.saga_request, outbox.sagas, outbox.saga_steps to %s',
            worker);
    end loop;
end $$;

-- BEGIN ROUTINES. Written by scripts/sync-routines from sql/postgresql/routines. Edit the files there.

-- Lowers what a claim asks of each subscription to what its handler's limits allow. The arrays that come in, and
-- retry_limits, have one entry for each subscription. A retry limit is null if it holds nothing back.
-- "opened" lists the limits that the caller must charge after it has picked, and "allowances" what each allowed.
-- wait_ms is when to ask again for the handlers that may start nothing.
--
-- Locks: the gate row of each limited handler that has work, through _open_gate. It tags the transaction first, so
-- that a takeover can free those rows.
-- Called by: _claim_in_turns.
create or replace function outbox._apply_limits(
    worker integer, gates json, subscriptions integer[], handlers integer[], suspects boolean, now_ms float8,
    inout limits integer[],
    out retry_limits integer[], out opened outbox._limits[], out allowances bigint[], out wait_ms float8)
language plpgsql
as $$
declare
    l outbox._limits;
    allowed record;
    most_requests bigint;
    most_retries bigint;
begin
    retry_limits := array_fill(null::integer, array[cardinality(limits)]);
    perform outbox._tag(worker, 0);

    for l in select * from json_populate_recordset(null::outbox._limits, gates) loop
        -- A handler that has no work is not locked, so it may take nothing that becomes ready meanwhile.
        most_requests := 0;
        if suspects or exists (
            select
            from unnest(subscriptions, handlers, limits) s (id, handler_id, most),
                lateral (
                    select from outbox.request_queue r
                    where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) in (s.id, -s.id)
                    limit 1
                ) r
            where s.handler_id = l.handler_id and s.most > 0)
        then
            allowed := outbox._open_gate(worker, l, now_ms);
            most_requests := allowed.most;
            most_retries := allowed.most_retries;
            if allowed.wait_ms < 0 then
                opened := opened || l;
                allowances := allowances || most_requests;
            else
                wait_ms := least(wait_ms, allowed.wait_ms);
            end if;
        end if;

        for i in 1 .. cardinality(handlers) loop
            continue when handlers[i] <> l.handler_id;
            limits[i] := least(limits[i], most_requests);
            retry_limits[i] := case when most_retries < limits[i] then most_retries end;
        end loop;
    end loop;
end $$;

-- Chooses the next suspects, which are requests that crashed their workers and must run alone. Those with the fewest
-- crashes come first. The two arrays have one entry for each subscription.
--
-- Locks: the chosen requests, skipping those that another claim holds.
-- Called by: _claim_in_turns.
create or replace function outbox._pick_suspects(
    subscriptions integer[], limits integer[], batch integer, moment timestamptz)
returns tid[]
language plpgsql
as $$
begin
    return array(
        select r.ctid from outbox.request_queue r
        where r.state = 'suspect'
            and r.subscription_id = any (subscriptions)
            and limits[array_position(subscriptions, r.subscription_id)] > 0
            and r.run_at <= moment
            and not (select h.paused from outbox.handler h where h.id = r.handler_id)
        order by r.crashes, r.id limit batch
        for update skip locked);
end $$;

-- Holds back the picked requests whose key is over its rate, and lets the next request of the other keys be admitted.
-- Returns the requests that are still picked, and whether fan-out has keys to look at.
-- A suspect that was held back returns as ready, and becomes a suspect again here. It keeps its key, and so its turn.
--
-- Locks: the caller holds the picked requests, and the handler's gate row, which also guards its key_rate rows.
-- Called by: _claim_in_turns.
create or replace function outbox._pace_keys(
    l outbox._limits, now_ms float8, inout picked tid[],
    out changed boolean)
language plpgsql
as $$
declare
    r record;
    base float8;
    moved tid;
begin
    changed := false;
    for r in
        select q.ctid,
            q.key is not null as holds_key,
            q.state = 'ready' and q.crashes >= l.suspect_after as needs_isolation,
            e.key
        from outbox.request_queue q, lateral (select key from outbox.event_log where seq = q.id / 100000 offset 0) e
        where q.ctid = any (picked) and (q.handler_id = l.handler_id) is true and e.key is not null
            -- One that has queued for its saga was paced when it was first claimed.
            and starts_with(q.key, 'outbox-saga:') is not true
        order by q.priority, q.id
    loop
        changed := true;
        base := outbox._rate_base(
            (select rate_due from outbox.key_rate where handler_id = l.handler_id and key = r.key),
            now_ms, l.tolerance_ms);
        if r.needs_isolation then
            picked := array_remove(picked, r.ctid);
            update outbox.request_queue set state = 'suspect' where ctid = r.ctid;
            continue;
        elsif base - (l.key_burst - 1) * l.key_interval_ms <= now_ms then
            -- Within its rate. Unless the handler is ordered, the request lets go of its key as it starts.
            insert into outbox.key_rate values (l.handler_id, r.key, base + l.key_interval_ms)
            on conflict (handler_id, key) do update set rate_due = excluded.rate_due;
            continue when l.ordered or not r.holds_key;
            update outbox.request_queue set key = null where ctid = r.ctid returning ctid into moved;
            picked := array_replace(picked, r.ctid, moved);
        else
            -- Over its rate. The request waits until the key's next start is due.
            picked := array_remove(picked, r.ctid);
            update outbox.request_queue
            set state = case when r.holds_key then 'scheduled' else 'blocked' end, key = r.key,
                run_at = to_timestamp((base - (l.key_burst - 1) * l.key_interval_ms) / 1000)
            where ctid = r.ctid;
        end if;
        insert into outbox.changed_key values (l.handler_id, r.key);
    end loop;

    delete from outbox.key_rate where ctid = any (array(
        select ctid from outbox.key_rate
        where handler_id = l.handler_id and rate_due < now_ms - l.tolerance_ms
        limit 1000));
end $$;

-- Charges a handler's limits for what was picked. Returns the milliseconds until they may allow more, or null if they
-- hold nothing back.
--
-- Locks: the caller holds the picked requests, and the handler's gate row since _open_gate.
-- Called by: _claim_in_turns.
create or replace function outbox._charge_gate(l outbox._limits, now_ms float8, picked tid[], allowed bigint)
returns float8
language plpgsql
as $$
declare
    taken record;
    g outbox.gate;
    next_start_ms float8;
    wait_ms float8;
begin
    select count(*) as total, count(*) filter (where errors > 0) as retried, min(id) as first_id into taken
    from outbox.request_queue where ctid = any (picked) and (handler_id = l.handler_id) is true;

    if taken.total > 0 then
        update outbox.gate
        set rate_due = coalesce(
                outbox._rate_base(rate_due, now_ms, l.tolerance_ms) + taken.total * l.interval_ms,
                rate_due),
            open_until = case when open_until is not null then now_ms + l.open_ms end,
            -- A running probe stays the probe, or one slower than the circuit's wait could never close it.
            probe_id = case when open_until is not null then
                coalesce(
                    (select id from outbox.request_queue where id = probe_id and (state = 'running') is true),
                    taken.first_id) end,
            retries = least(
                l.most_retries,
                retries - taken.retried + (taken.total - taken.retried) * coalesce(l.retries_per_first, 0))
        where handler_id = l.handler_id;
    end if;
    select * into g from outbox.gate where handler_id = l.handler_id;

    if taken.total >= allowed then
        -- Until both the rate and the circuit allow another request. If they do already, concurrency is the limit.
        next_start_ms := greatest(
            g.rate_due - (l.burst - 1) * l.interval_ms - now_ms,
            case when l.open_ms is not null then g.open_until - now_ms end);
        wait_ms := least(
            case when next_start_ms >= 0 then next_start_ms end,
            -- Nothing announces the end of another worker's run.
            case when l.concurrency is not null then l.recheck_ms end);
    end if;

    -- Or sooner, when the budget has a retry.
    return least(wait_ms, case
        when g.retries < 1 then (1 - g.retries) / l.retries_per_ms
        when taken.total > 0 and l.retries_per_ms is not null then 0
    end);
end $$;

-- How many of each handler's picked requests are taken before their payloads add up to max_bytes, in the order of
-- their turns. The result and the other arrays have one entry for each subscription, as in _pick_in_turns.
--
-- Locks: none; the caller holds the picked requests.
-- Called by: _pick_in_turns.
create or replace function outbox._depths_that_fit(
    picked tid[], max_bytes bigint, handlers integer[], batch_sizes integer[], turns float8[], turn_steps float8[],
    next_tenants text[])
returns integer[]
language sql stable
as $$
    with rounds as (
        select id, handler_id, priority, tenant, size, array_position(handlers, handler_id) as i,
            row_number() over (partition by handler_id, priority, tenant order by id) as round
        from outbox.request_queue where ctid = any (picked)
    ), places as (
        select *, row_number() over (
            partition by handler_id order by priority, round, tenant < next_tenants[i] collate "C", tenant) - 1 as place
        from rounds
    ), sized as materialized (
        select handler_id, sum(size) over (
            order by priority, turns[i] + turn_steps[i] * (place / batch_sizes[i]), age, place
            rows unbounded preceding) - size as bytes_before
        from (
            -- Without turns, the oldest goes first, and a handler's own order is kept.
            select *, max(id) over (partition by handler_id, priority order by place) as age from places
        ) aged
    )
    select array_agg((select count(*)::integer from sized where handler_id = h.id and bytes_before < max_bytes) order by n)
    from unnest(handlers) with ordinality h (id, n)
$$;

-- The payload that an edited request runs with. If its edits are lost, that is JSON's null, and never the original.
--
-- Locks: none.
-- Called by: _lease_picked and _complete_and_pass_keys, for edited requests only.
create or replace function outbox._edited_payload(request bigint)
returns json
language plpgsql
as $$
begin
    return coalesce(
        (select data from outbox.payload_edit where request_id = request order by number desc limit 1),
        'null');
end $$;

-- A lane's ready requests after a position, in the order of their index. The planner inlines this.
--
-- Locks: none.
-- Called by: the steps of a claim.
create or replace function outbox._ready_after(lane integer, after_priority integer, after_tenant text, after_id bigint)
returns table (priority integer, tenant text, id bigint)
language sql stable
as $$
    select priority, tenant, id from outbox.request_queue
    where state = 'ready' and outbox._lane(subscription_id, errors) = lane
        and (priority, tenant, id) > (after_priority, after_tenant, after_id)
    order by priority, tenant, id
$$;

-- The oldest ready request of each tenant in one lane and priority, by name from first_tenant on. It goes from one
-- tenant to the next in the index, and so reads no more than its caller takes. after_id is the position hint for the
-- requests without a tenant. The planner inlines this.
--
-- Locks: none.
-- Called by: _take_turns.
create or replace function outbox._oldest_of_each_tenant(
    lane integer, urgency integer, first_tenant text, after_id bigint)
returns table (tenant text, id bigint)
language sql stable
as $$
    with recursive oldest (tenant, id) as (
        (
            select r.tenant, r.id from outbox.request_queue r
            where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) = lane and r.priority = urgency
                and (r.tenant, r.id) > (first_tenant, case when first_tenant = '' then after_id else 0 end)
            order by r.tenant, r.id limit 1
        )
        union all
        select following.*
        from oldest, lateral (
            select r.tenant, r.id from outbox.request_queue r
            where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) = lane and r.priority = urgency
                and r.tenant > oldest.tenant
            order by r.tenant, r.id limit 1
        ) following
    )
    select * from oldest
$$;

-- The subscriptions that have a ready request. It goes from one lane to the next in the index, so idle subscriptions
-- cost nothing.
--
-- Locks: none.
-- Called by: the claimer, before a claim for many handlers.
create or replace function outbox._ready_subscriptions()
returns integer[]
language plpgsql stable
set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off set jit = off
as $$
begin
    return array(
        with recursive lanes (lane) as (
            select -100000
            union all
            select next.lane
            from lanes, lateral (
                select outbox._lane(subscription_id, errors) as lane from outbox.request_queue
                where state = 'ready' and outbox._lane(subscription_id, errors) > lanes.lane
                order by 1 limit 1
            ) next
        )
        select abs(lane) from lanes offset 1);
end $$;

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

-- Takes one step of each backfill, which makes a new handler's requests for events that were fanned out before it
-- existed. Returns how many became ready, and whether there is more to do.
--
-- Locks: the history lock, so that retention cannot delete an event while it gets a request, and the backfill rows.
-- It waits for neither. Also, the caller holds the fan-out lock.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._backfill(batch integer, moment timestamptz, out ready integer, out more boolean)
language plpgsql
as $$
declare
    job record;
    last_seq bigint;
    made integer;
begin
    ready := 0;
    more := false;
    if not pg_try_advisory_xact_lock(outbox._history_lock()) then
        return; -- until the next poll
    end if;

    for job in
        select b.*, array(select id from outbox.subscription where handler_id = b.handler_id) as subscriptions
        from outbox.backfill b
        for update skip locked
    loop
        with step as materialized (
            select seq, id, raised_at, size, priority, run_at, name, key, tenant, entity_name
            from outbox.event_log
            where seq > job.after_seq
            order by seq limit batch
        ), requests as (
            insert into outbox.request_queue (
                id, run_at, subscription_id, handler_id, priority, size, max_errors, state, key, tenant)
            select r.*, coalesce(e.tenant, '')
            from step e,
                outbox._subscribers(e.name) s,
                outbox._request(e.seq, e.raised_at, e.size, e.priority, e.run_at, e.key, s, moment) r
            where e.raised_at >= job.since and s.handler_id = job.handler_id
                and (select true from outbox.canceled_event c where c.id = e.id) is null
                and (select true from outbox.erased_event x where x.id = e.id) is null
                and starts_with(e.entity_name, 'outbox-saga:') is not true -- a timeout is for its saga alone
                -- The handler has no request for this event yet, under any of its subscriptions.
                and (
                    select true
                    from (select id from outbox.request_queue union all select id from outbox.request_log) had
                    where had.id between e.seq * 100000 and e.seq * 100000 + 99999
                        and had.id % 100000 = any (job.subscriptions)
                    limit 1
                ) is null
            returning state, handler_id, key
        ), changed as (
            insert into outbox.changed_key select distinct handler_id, key from requests where key is not null
        )
        select (select max(seq) from step), count(*) filter (where state = 'ready')
        into last_seq, made
        from requests;

        ready := ready + made;
        if exists (select from outbox.event_log where seq > last_seq) then
            update outbox.backfill set after_seq = last_seq where handler_id = job.handler_id;
            more := true;
        else
            delete from outbox.backfill where handler_id = job.handler_id;
        end if;
    end loop;
end $$;

-- What is stored of an idempotency key. Each tenant and event name has its own keys.
--
-- Locks: none.
-- Called by: _drop_repeats and _keep_idempotency_keys.
create or replace function outbox._idempotency_hash(tenant text, name text, key text)
returns bytea
language sql stable
return sha256(convert_to(concat(length(tenant) || '/' || tenant, length(name) || ':' || name, key), 'UTF8'));

-- The waiting events, without the skipped ones and those that must not pass them because they have the same key.
--
-- Locks: none.
-- Called by: _fan_out_except, and the processor when it looks for the event that the database refuses.
create or replace function outbox._events_except(skipped uuid[])
returns table (place tid, seq bigint, id uuid, size integer)
language sql stable
as $$
    select ctid, seq, id, size from outbox.event_queue
    where id <> all (skipped)
        and (key = any (array(select key from outbox.event_queue where id = any (skipped)))) is not true
$$;

-- The oldest waiting events after a position: at most a batch, and no further one once they add up to 64 MiB. Always
-- one row. The planner inlines this.
--
-- Locks: none; the caller holds the fan-out lock.
-- Called by: _fan_out.
create or replace function outbox._next_events(after_seq bigint, batch integer)
returns table (picked tid[], events bigint, more boolean, last_seq bigint, has_idempotency_keys boolean)
language sql stable
as $$
    select array_agg(ctid) filter (where fits),
        count(*) filter (where fits),
        count(*) = batch or not bool_and(fits),
        max(seq) filter (where fits),
        bool_or(keyed and fits)
    from (
        select *, sum(size) over (order by seq rows unbounded preceding) - size < 67108864 as fits
        from (
            select ctid, seq, size, idempotency_key is not null as keyed
            from outbox.event_queue
            where seq > after_seq
            order by seq limit batch
        ) oldest
    ) sized
$$;

-- Whether the requests of the picked events may be leased straight to a worker. Always one row. The planner inlines
-- this.
--
-- Locks: none; the caller holds the fan-out lock.
-- Called by: _fan_out.
create or replace function outbox._hand_off_check(worker integer, picked tid[], moment timestamptz)
returns table (allowed boolean)
language sql stable
as $$
    select exists (select from outbox.heartbeat where id = worker and expires_at > moment)
        -- The rest of the round must not cancel these requests, or put something more urgent before them.
        and not exists (select from outbox.canceled_event where not applied)
        and not exists (select from outbox.backfill)
        and not exists (select from outbox.changed_key)
        and not exists (select from outbox.request_queue where state = 'scheduled' and run_at <= moment)
        -- The fan-out lock is held while the reply is sent, so only a small reply carries events.
        and (
            select 65536 >= sum(
                200 + size + octet_length(concat(name, headers, key, entity_name, entity_id, correlation_id, tenant)))
            from outbox.event_queue where ctid = any (picked))
$$;

-- Moves the picked events to the log and makes their requests, in one statement.
-- Requests that are ready and belong to the offered subscriptions start out leased to the worker, and are returned
-- with their events, if there is room for all and none of the others is more urgent.
--
-- Locks: the rows that it moves. Nobody else moves them, because the caller holds the fan-out lock.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._move(
    picked tid[], moment timestamptz, has_patterns boolean, worker integer, token bigint, offered integer[],
    room integer,
    out ready integer, out ids bigint[], out priorities integer[], out handed outbox.event_log[])
language plpgsql
as $$
begin
    -- Text that cannot be sent to a worker must fail here. In a claim it would fail every request beside it.
    if getdatabaseencoding() <> pg_client_encoding() then
        perform convert_to(
            concat(name, data, headers, key, entity_name, entity_id, correlation_id, tenant), pg_client_encoding())
        from outbox.event_queue where ctid = any (picked);
    end if;

    with taken as (
        delete from outbox.event_queue where ctid = any (picked) returning *
    ), logged as (
        -- A save that was repeated after a lost reply can have queued an id twice.
        insert into outbox.event_log as l
        select seq, raised_at, moment, id, size, priority, run_at,
            name, data, headers, key, entity_name, entity_id, correlation_id, tenant
        from taken
        -- A broker can deliver an erased event again. The first test is made once, and usually spares the second.
        where not (select exists (select from outbox.erased_event))
            or (select true from outbox.erased_event x where x.id = taken.id) is null
        on conflict (id) do nothing
        returning seq, raised_at, size, priority, run_at, name, key, tenant, case when room > 0 then l end as whole
    ), new_requests as materialized (
        select r.*, coalesce(e.tenant, '') as tenant,
            room > 0 and r.state = 'ready' and r.subscription_id = any (offered) as wanted
        from logged e,
            lateral (
                select * from outbox.subscription where not has_patterns and event_name = e.name and not retired
                union all
                select * from outbox._subscribers(e.name) where has_patterns
                offset 0
            ) s,
            outbox._request(e.seq, e.raised_at, e.size, e.priority, e.run_at, e.key, s, moment) r
        -- An ordered handler's backfill gets to this event itself, after the earlier ones.
        where not s.ordered or (
            select true from outbox.backfill b
            where b.handler_id = s.handler_id and b.after_seq < e.seq and b.since <= e.raised_at
        ) is null
    ), hand_off as (
        select count(*) <= room as has_room,
            max(priority) filter (where wanted)
                > min(priority) filter (where not wanted and state <> 'scheduled') as passes_more_urgent
        from new_requests
    ), inserted as (
        insert into outbox.request_queue (
            id, run_at, subscription_id, handler_id, priority, size, max_errors, key, tenant, state, worker_id, lease)
        select id, run_at, subscription_id, handler_id, priority, size, max_errors, key, tenant,
            case when leased then 'running' else state end,
            case when leased then worker end,
            case when leased then token end
        from (
            select *,
                wanted
                    and not (select paused from outbox.handler h where h.id = handler_id)
                    and (select has_room and passes_more_urgent is not true from hand_off) as leased
            from new_requests
            offset 0
        ) r
        returning id, priority, state
    ), changed as (
        insert into outbox.changed_key select distinct handler_id, key from new_requests where key is not null
    ), unsubscribed as (
        insert into outbox.unsubscribed as u
        select name, count(*) from logged
        where seq not in (select id / 100000 from new_requests)
        group by name
        having not exists (select from outbox._subscribers(name))
        on conflict (name) do update set total = u.total + excluded.total
    )
    select count(*) filter (where state = 'ready'),
        array_agg(id) filter (where state = 'running'),
        array_agg(priority) filter (where state = 'running'),
        array(select whole from logged where room > 0)
    into ready, ids, priorities, handed
    from inserted;
end $$;

-- Which of a round's later steps have anything to do. Always one row. The planner inlines this.
--
-- Locks: none.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._waiting_work()
returns table (backfills boolean, cancels boolean, keys boolean, delays boolean)
language sql stable
as $$
    select exists (select from outbox.backfill),
        exists (select from outbox.canceled_event where not applied),
        exists (select from outbox.changed_key),
        exists (select from outbox.request_queue where state = 'scheduled')
$$;

-- The milliseconds until the first scheduled request is due, which are negative if it is overdue. No row if none is
-- scheduled. The planner inlines this.
--
-- Locks: none.
-- Called by: _fan_out, _fan_out_except and _ready_due_requests.
create or replace function outbox._next_due(moment timestamptz)
returns table (in_ms numeric)
language sql stable
as $$
    select extract(epoch from run_at - moment) * 1000
    from outbox.request_queue
    where state = 'scheduled'
    order by run_at limit 1
$$;

-- The other transactions that may still commit an event whose number has been drawn. A raiser takes its table lock
-- before it draws a number, so pg_locks shows them all. The planner inlines this.
--
-- Locks: none.
-- Called by: _fan_out.
create or replace function outbox._open_raisers()
returns table (raiser text)
language sql stable
as $$
    -- A prepared transaction has no pid, and a new name.
    select case when pid is null then 'prepared' else virtualtransaction end
    from pg_locks
    where relation = 'outbox.event_queue'::regclass
        and mode = 'RowExclusiveLock'
        and pid is distinct from pg_backend_pid()
        and database = (select oid from pg_database where datname = current_database())
$$;

-- The workers whose session has ended on this server, while they still have a lease and hold requests. After a restart
-- or a failover every session is gone, which says nothing about the workers. The planner inlines this.
--
-- Locks: none.
-- Called by: _sees_disconnected_workers and _take_over_disconnected.
create or replace function outbox._disconnected_workers(asking integer, moment timestamptz)
returns table (id integer)
language sql stable
as $$
    select w.id from outbox.heartbeat w
    where case
        when w.id <> asking and w.expires_at > moment and w.session_server = pg_postmaster_start_time()
            and w.session_pid is not null
        then not exists (select from pg_stat_get_activity(w.session_pid))
            and (select true from outbox.request_queue r where r.state = 'running' and r.worker_id = w.id limit 1)
    end
$$;

-- Records which session sends a worker's heartbeats. Returns how often it has been taken over for an ended session,
-- which a worker that lost an earlier reply can still compare with what it knew.
--
-- Locks: the worker's heartbeat row, so that it comes either before a takeover or after it.
-- Called by: a worker, in the first statement and with the first heartbeat of each connection.
create or replace function outbox._note_session(worker integer, is_direct boolean, overlapping integer[])
returns integer
language sql
as $$
    update outbox.heartbeat
    set session_pid = case when is_direct then pg_backend_pid() end,
        session_server = pg_postmaster_start_time(),
        session_missed_at = null,
        may_overlap = overlapping
    where id = worker
    returning early_takeovers
$$;

-- Adds a worker's counts of runs to the charts' ten-second steps, with how long each handler's next request has
-- waited. Of several tenants, it samples the first by name. Then it deletes steps that are over a day old. The commit
-- is not flushed.
--
-- Locks: the activity rows, always in the same order, so that two workers cannot deadlock.
-- Called by: each worker. The store also recognizes version 8 of the schema by this name.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._add_activity(
    handlers integer[], ages interval[], successes integer[], failures integer[])
returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
begin
    perform set_config('synchronous_commit', 'off', true);
    insert into outbox.activity as a
    select date_bin('10 seconds', at, 'epoch'), handler_id, sum(succeeded), sum(failed), max(lag_ms)
    from (
        select moment - age, handler_id, succeeded, failed, 0
        from unnest(handlers, ages, successes, failures) c (handler_id, age, succeeded, failed)
        union all
        select moment, s.handler_id, 0, 0, greatest(0, extract(epoch from moment - head.run_at) * 1000)
        from outbox.subscription s,
            lateral (values (s.id), (-s.id)) l (lane),
            lateral (
                select run_at from outbox.request_queue
                where state = 'ready' and outbox._lane(subscription_id, errors) = l.lane
                order by priority, tenant, id limit 1
            ) head
    ) samples (at, handler_id, succeeded, failed, lag_ms)
    group by 1, 2 order by 1, 2
    on conflict (at, handler_id) do update
    set succeeded = a.succeeded + excluded.succeeded,
        failed = a.failed + excluded.failed,
        lag_ms = greatest(a.lag_ms, excluded.lag_ms);

    delete from outbox.activity where ctid = any (array(
        select ctid from outbox.activity where at < moment - interval '1 day' limit 1000 for update skip locked));
end $$;

-- Deletes those of the events whose requests are all purged, or finished before the cutoff. Returns how many.
--
-- Locks: the rows that it deletes. The caller holds the history lock, so no backfill gives them a request meanwhile.
-- Called by: _change and _delete_old.
create or replace function outbox._delete_events(seqs bigint[], cutoff timestamptz)
returns integer
language plpgsql
as $$
declare
    ids bigint[];
begin
    with unneeded as materialized (
        select e.seq, logged.ids
        from unnest(seqs) e (seq), lateral (
            select array_agg(id) as ids, bool_and(state = 'p' or finished_at < cutoff) as expired
            from outbox.request_log where id between e.seq * 100000 and e.seq * 100000 + 99999
        ) logged
        where logged.expired is not false
            and (
                select true from outbox.request_queue
                where id between e.seq * 100000 and e.seq * 100000 + 99999
                limit 1
            ) is null
    )
    select array(select seq from unneeded), array(select unnest(u.ids) from unneeded u) into seqs, ids;

    delete from outbox.request_log where id = any (ids);
    delete from outbox.attempt_log where request_id = any (ids);
    delete from outbox.payload_edit where request_id = any (ids);
    with gone as (delete from outbox.event_log where seq = any (seqs) returning id)
    delete from outbox.canceled_event where id = any (array(select id from gone));
    return cardinality(seqs);
end $$;

-- Gives a dead request a payload of its own, replays it, and records the change. False if it is not dead.
--
-- Locks: the request, so that of two edits only one finds it dead.
-- Called by: the administration API.
create or replace function outbox._edit_and_replay(request bigint, payload json, editor text)
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
begin
    update outbox.request_queue set edited = true, size = octet_length(payload::text)
    where id = request and (state = 'dead') is true;
    if not found then
        return false;
    end if;

    insert into outbox.payload_edit (request_id, number, edited_at, actor, data)
    select request, coalesce(max(number), 0) + 1, outbox._now(), editor, payload
    from outbox.payload_edit
    where request_id = request;

    insert into outbox.change_log (actor, action, target, total)
    values (editor, 'edit and replay', 'request = ' || request, outbox._change('Replay', array[request], '{0}'));
    return true;
end $$;

-- Hides finished and dead requests, and deletes their attempts and edits. Returns how many. The row stays as long as
-- its event does, so that a backfill does not make the request again.
--
-- Locks: the rows that it changes. The caller holds the history lock.
-- Called by: _change and _delete_old.
create or replace function outbox._purge(ids bigint[])
returns integer
language plpgsql
as $$
declare
    purged integer;
begin
    update outbox.request_log set state = 'p' where id = any (ids) and state <> 'p';
    get diagnostics purged = row_count;
    purged := purged + outbox._finish(ids, '{dead}', 'p');
    ids := array(select id from outbox.request_log where id = any (ids));
    delete from outbox.attempt_log where request_id = any (ids);
    delete from outbox.payload_edit where request_id = any (ids);
    return purged;
end $$;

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

-- Raises an event in the caller's transaction, and returns its id.
--
-- Locks: only the table lock of any insert into event_queue, so raisers never wait for each other. Fan-out looks for
-- that lock to learn who may still commit an event.
-- Called by: applications and triggers. It is public.
create or replace function outbox.raise(
    name text, data json, key text default null, correlation_id text default null, headers json default null,
    run_at timestamptz default null, priority integer default null, entity_name text default null,
    entity_id text default null, idempotency_key text default null, idempotency_window interval default '24 hours',
    tenant text default null)
returns uuid
language plpgsql
security definer set search_path = pg_catalog, pg_temp
as $$
declare
    -- A version 7 UUID: the time goes over the first 48 bits of a random one.
    event_id uuid := overlay(overlay(replace(gen_random_uuid()::text, '-', '') placing '7' from 13)
        placing lpad(to_hex((extract(epoch from outbox._now()) * 1000)::bigint), 12, '0') from 1);
    bytes integer := octet_length(data::text);
begin
    if name is null or data is null then
        raise exception 'an event needs a name and data; use ''{}'' for no data'
            using errcode = 'null_value_not_allowed';
    elsif bytes > 8388608 then
        raise exception 'the payload has % bytes, and the limit is 8388608 (8 MiB)', bytes
            using errcode = 'invalid_parameter_value';
    elsif json_typeof(headers) <> 'object' or octet_length(headers::text) > 65536 then
        raise exception 'headers must be a JSON object of at most 65536 bytes (64 KiB)'
            using errcode = 'invalid_parameter_value';
    elsif run_at not between '0001-01-02' and '9999-12-30' then
        raise exception 'run_at is %, and must be within the years 1 to 9999', run_at
            using errcode = 'invalid_parameter_value';
    elsif (idempotency_window between '1 second' and '3653 days') is not true then
        raise exception 'idempotency_window must be between 1 second and 10 years'
            using errcode = 'invalid_parameter_value';
    end if;
    perform headers::jsonb; -- refuses a NUL or half of a surrogate pair, as Raise does
    perform outbox._check_text(t.what, t.value)
    from (
        values ('name', name), ('key', key), ('correlation_id', correlation_id), ('entity_name', entity_name),
        ('entity_id', entity_id), ('idempotency_key', idempotency_key), ('tenant', tenant)
    ) t (what, value)
    where t.value is not null;

    insert into outbox.event_queue (
        id, size, priority, run_at, name, data, headers, key, entity_name, entity_id, correlation_id,
        idempotency_key, idempotency_window, tenant)
    values (
        event_id, bytes, priority, run_at, name, data, headers, key, entity_name, entity_id, correlation_id,
        idempotency_key, case when idempotency_key is not null then idempotency_window end, tenant);
    return event_id;
end $$;

-- Completes requests inside their handler's transaction, or fails that transaction if the fence refuses any. So the
-- caller can send its COMMIT without waiting for the answer. Nearly every call has one request, for which plain
-- statements cost half as much as _complete's.
--
-- Locks: the requests, if the worker still holds them under this token. That check is the fence.
-- Called by: a transactional handler's own transaction.
create or replace function outbox._complete_or_abort(worker integer, token bigint, ids bigint[])
returns void
language plpgsql
set enable_seqscan = off
as $$
declare
    request constant bigint := ids[1];
    gone record;
begin
    if cardinality(ids) > 1 then
        if outbox._complete(worker, token, ids) = cardinality(ids) then
            return;
        end if;
    else
        delete from outbox.request_queue
        where id = request and (state = 'running' and worker_id = worker and lease = token) is true
        returning run_at, priority, max_errors, errors, handler_id, key into gone;
        if found then
            insert into outbox.request_log
            values (request, gone.run_at, outbox._now(), gone.priority, gone.max_errors, gone.errors, 's');
            if gone.key is not null then
                insert into outbox.changed_key values (gone.handler_id, gone.key);
            end if;
            return;
        end if;
    end if;
    raise exception 'worker % no longer holds these requests: %', worker, ids using errcode = 'OB002';
end $$;

-- Records a failed attempt and its result: 'retry', 'dead', or 'succeeded' for an ignored error. Returns the id if
-- the request is dead. A dead request keeps its lease token, so that a repeated call gives the same answer.
--
-- Locks: the request, if the worker still holds it under this token. That check is the fence: a worker that lost its
-- lease changes nothing.
-- Called by: the recorder.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._fail(
    worker integer, token bigint, request bigint, result text, delay interval, error_count integer,
    error_limit integer, attempt integer, error_type text, error text, why text, frees_key boolean)
returns bigint
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
    held_key text;
begin
    update outbox.request_queue
    set errors = error_count, max_errors = error_limit, crashes = 0, reason = why,
        state = case
            when result = 'dead' then 'dead'
            when result = 'succeeded' then 'running'
            when delay > '0' then 'scheduled'
            else 'ready'
        end,
        run_at = case when result = 'retry' then moment + delay else run_at end,
        died_at = case when result = 'dead' then moment end
    where id = request and (state = 'running' and worker_id = worker and lease = token) is true
    returning key into held_key;

    if found then
        insert into outbox.attempt_log (request_id, failed_at, attempt, worker, error_type, error)
        values (
            request, moment, attempt,
            (select w.name from outbox.heartbeat w where w.id = _fail.worker),
            error_type, error);
        if result = 'succeeded' then
            perform outbox._complete(worker, token, array[request]);
        elsif frees_key or (starts_with(held_key, 'outbox-saga:') and not exists (
            -- A step that failed does not hold up its saga's other events, unless they are ordered.
            select from outbox.subscription s, outbox.event_log e
            where s.id = request % 100000 and s.ordered and e.seq = request / 100000 and e.key is not null))
        then
            insert into outbox.changed_key
            select handler_id, key from outbox.request_queue where id = request and (key is not null) is true;
            update outbox.request_queue set key = null where id = request;
        end if;
    end if;
    return (
        select id from outbox.request_queue
        where id = request and (state = 'dead' and worker_id = worker and lease = token) is true);
end $$;

-- The highest number that a fanned-out event has had. It reads only the logs, whose newest index entries are alive.
-- It avoids max(), for which a plan that was made while a log was empty reads the whole index.
--
-- Locks: only the table locks of a read.
-- Called by: _require_unchanged, _event_sequence_is_behind and _repair_event_sequence.
create or replace function outbox._last_logged_event()
returns bigint
language plpgsql stable
set enable_seqscan = off set enable_sort = off set jit = off
as $$
begin
    return greatest(
        (select seq from outbox.event_log order by seq desc limit 1),
        (select id / 100000 from outbox.request_log order by id desc limit 1),
        0);
end $$;

-- The number before the one that a sequence gives next. Null if this role may not know.
--
-- Locks: none that keeps anyone from drawing a number.
-- Called by: the store's integrity check, and the other routines in this folder.
create or replace function outbox._sequence_position(sequence regclass, out reached bigint)
language plpgsql
as $$
begin
    if has_sequence_privilege(sequence, 'select') then
        reached := pg_sequence_last_value(sequence);
        if reached is null then
            execute format('select last_value - 1 from %s', sequence) into reached;
        end if;
    end if;
end $$;

-- A value that changes when the rows that a worker registered are deleted, or are written again as a restore does.
-- Null if one is missing.
--
-- Locks: only the table locks of a read.
-- Called by: a worker when it registers, and _require_unchanged.
create or replace function outbox._fingerprint(subscriptions integer[])
returns text
language plpgsql stable
as $$
begin
    return (
        select concat_ws(
            ' ',
            (select oid from pg_database where datname = current_database()),
            first.tableoid, first.xmin, own.hash)
        from (select tableoid, xmin from outbox.migration order by version limit 1) first,
        (
            select count(*) as found,
                sum(hashtextextended(concat_ws(' ', s.id, s.event_name, h.id, h.uid), 0)) as hash
            from outbox.subscription s
            join outbox.handler h on h.id = s.handler_id
            join outbox.gate g on g.handler_id = h.id
            where s.id = any (subscriptions)
        ) own
        where own.found = cardinality(subscriptions));
end $$;

-- The key behind which a saga's requests queue when they cannot run at once.
--
-- Locks: none.
-- Called by: _begin_step, _save_step and _saga_lock.
create or replace function outbox._saga_key(saga_id text, saga_tenant text)
returns text
language sql immutable
return 'outbox-saga:' || length(saga_tenant)::text || '/' || saga_tenant || saga_id;

-- Whether a request with a lower id queues for the saga's key or holds it. Always one row. The planner inlines this.
--
-- Locks: none.
-- Called by: _begin_step.
create or replace function outbox._saga_queue(handler integer, saga_key text, place bigint)
returns table (has_earlier boolean)
language sql stable
as $$
    select exists (
            select from outbox.request_queue
            where handler_id = handler and key = saga_key collate "C" and state <> 'blocked' and (id < place) is true)
        or exists (
            select from outbox.request_queue
            where handler_id = handler and key = saga_key collate "C" and state = 'blocked'
                and id / 100000 < place / 100000)
$$;

-- Cancels a saga's timeouts with these names, or all of them if that is null. One that is running, dead or locked
-- keeps its request, and _begin_step ignores it.
--
-- Locks: the timeouts' requests, skipping any that are locked. The caller holds the saga's lock.
-- Called by: _save_step and _cancel_saga.
create or replace function outbox._cancel_timeouts(handler integer, saga_id text, saga_tenant text, names text[])
returns void
language plpgsql
as $$
declare
    request bigint;
begin
    for request in
        delete from outbox.saga_request
        where id = saga_id and handler_id = handler and tenant = saga_tenant
            and (timeout is not null and (names is null or timeout = any (names))) is true
        returning request_id
    loop
        perform outbox._cancel_pending(request / 100000);
    end loop;
end $$;

-- One step of retention: deletes a batch of the sagas that finished long enough ago, with their steps. It also forgets
-- the requests that an operator has canceled or purged. Returns how many sagas went.
--
-- Locks: the rows that it deletes, skipping any that are locked.
-- Called by: each worker's retention.
create or replace function outbox._delete_old_sagas(batch integer, keep interval)
returns integer
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    cutoff constant timestamptz := outbox._now() - keep;
    gone record;
    deleted integer := 0;
begin
    perform set_config('synchronous_commit', 'off', true);
    for gone in
        delete from outbox.saga
        where ctid = any (array(
            select ctid from outbox.saga where finished_at < cutoff order by finished_at limit batch
            for update skip locked))
        returning id, handler_id, tenant
    loop
        delete from outbox.saga_step where id = gone.id and handler_id = gone.handler_id and tenant = gone.tenant;
        deleted := deleted + 1;
    end loop;

    if deleted < batch then
        delete from outbox.saga_request
        where ctid = any (array(
            select ctid from outbox.saga_request w
            where timeout is null and not exists (select from outbox.request_queue where id = w.request_id)
            for update skip locked));
    end if;
    return deleted;
end $$;

-- Adds a step to a saga's history, which keeps the latest 1,000. The step's request no longer counts as unfinished.
--
-- Locks: the rows that it writes. The caller holds the saga's row.
-- Called by: _save_step and _ignore_step.
create or replace function outbox._log_step(
    request bigint, handler integer, saga_id text, saga_tenant text, step bigint, event uuid, name text,
    is_ignored boolean)
returns void
language plpgsql
as $$
begin
    with unlinked as (delete from outbox.saga_request where request_id = request)
    insert into outbox.saga_step (number, ran_at, event_id, handler_id, ignored, id, tenant, event_name)
    values (step, outbox._now(), event, handler, is_ignored, saga_id, saga_tenant, name);

    if step > 1000 then
        delete from outbox.saga_step
        where id = saga_id and handler_id = handler and tenant = saga_tenant and number = step - 1000;
    end if;
end $$;

-- Gives a saga's request back with no error spent: until a time, or else to queue for the key. Returns 'Postponed', or
-- 'Refused' if the fence refuses. A suspect stays one, and so cannot queue.
--
-- Locks: the request, if the worker still holds it under this token. That check is the fence.
-- Called by: _wait_for_turn, _wait_for_start and _wait_for_earlier_events.
create or replace function outbox._postpone(
    worker integer, token bigint, request bigint, new_key text, until timestamptz, why text)
returns text
language plpgsql
as $$
declare
    held record;
    new_state text := case when until is null then 'blocked' else 'scheduled' end;
begin
    select handler_id, key, crashes into held from outbox.request_queue
    where id = request and (state = 'running' and worker_id = worker and lease = token) is true
    for update;
    if not found then
        return 'Refused';
    end if;

    if held.crashes >= 2 then
        new_state := 'suspect';
        new_key := held.key;
        until := outbox._now() + interval '1 second';
    end if;

    update outbox.request_queue
    set state = new_state, run_at = coalesce(until, run_at), key = new_key, worker_id = null, lease = null,
        progress_message = why
    where id = request;

    insert into outbox.changed_key
    select held.handler_id, coalesce(held.key, new_key) where held.key is distinct from new_key;
    return 'Postponed';
end $$;

-- Stores a timeout as an event that is already fanned out, with one request, so that no other handler gets it.
--
-- Locks: the rows that it writes. The caller holds the saga's lock.
-- Called by: a saga's step, after _save_step.
create or replace function outbox._set_timeout(
    handler integer, saga_id text, saga_tenant text, timeout_name text, due timestamptz, delay interval,
    event uuid, stored_name text, payload json, event_headers json, entity text, correlation text, event_tenant text)
returns void
language plpgsql
set enable_seqscan = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment constant timestamptz := outbox._now();
    due_at constant timestamptz := coalesce(due, moment + delay);
    bytes constant integer := octet_length(payload::text);
    place tid;
    event_seq bigint;
    request bigint;
begin
    -- An insert draws the event's number without a grant on the sequence, which workers do not have.
    insert into outbox.event_queue (id, size, name, data) values (event, 0, '', 'null')
    returning ctid, seq into place, event_seq;
    delete from outbox.event_queue where ctid = place;

    insert into outbox.event_log (
        seq, raised_at, processed_at, id, size, run_at, name, data, headers, entity_name, entity_id, correlation_id,
        tenant)
    values (
        event_seq, moment, moment, event, bytes, due_at, stored_name, payload, event_headers, entity, saga_id,
        correlation, event_tenant);

    insert into outbox.request_queue (
        id, run_at, subscription_id, handler_id, priority, size, max_errors, state, tenant)
    select event_seq * 100000 + s.id, due_at, s.id, handler, s.priority, bytes, s.max_errors, 'scheduled',
        coalesce(event_tenant, '')
    from outbox.subscription s
    where s.event_name = stored_name and s.handler_id = handler
    returning id into strict request;

    insert into outbox.saga_request (request_id, handler_id, id, tenant, timeout)
    values (request, handler, saga_id, saga_tenant, timeout_name);
end $$;

-- Makes functions public. They run with their owner's rights, so a caller needs no grant on a private table, only one
-- on the function. Nobody has that grant at first.
--
-- Locks: the functions' catalog rows.
-- Called by: a migration that adds a public function.
create or replace procedure outbox._publish(variadic names text[])
language sql
as $$
    call outbox._alter(
        'alter function %1$s security definer set search_path = pg_catalog, pg_temp; '
        'revoke execute on function %1$s from public',
        variadic names)
$$;

-- The schema's version, for when a clean-up has emptied the migration table. Every migration changes this.
--
-- Locks: none.
-- Called by: the store, which also looks it up by name.
create or replace function outbox._version(out version integer, out oldest_compatible integer)
language sql
as 'select 9, 1';

-- Leases the picked requests to a worker. Returns one row for each event, so that a payload is sent once.
-- An edited request has a row of its own. Released workers claim through this too, so they also get the edit.
--
-- Locks: the caller holds the picked requests.
-- Called by: _claim_in_turns.
create or replace function outbox._lease_picked(worker integer, token bigint, picked tid[])
returns table (
    ids bigint[], priorities integer[], errors integer[], crashes smallint[], event_id uuid, name text, data json,
    headers json, key text, entity_name text, entity_id text, correlation_id text, raised_at timestamptz,
    tenant text)
language plpgsql
as $$
begin
    return query
    with taken as (
        update outbox.request_queue r
        set state = 'running', worker_id = worker, lease = token, progress = null, progress_message = null
        where r.ctid = any (picked)
        returning r.id, r.priority, r.errors, r.crashes, r.edited
    )
    select t.ids, t.priorities, t.errors, t.crashes,
        e.id, e.name, case when t.edited_id is null then e.data else outbox._edited_payload(t.edited_id) end,
        e.headers, e.key, e.entity_name, e.entity_id, e.correlation_id, e.raised_at, e.tenant
    from (
        select k.id / 100000 as seq,
            case when k.edited then k.id end as edited_id,
            array_agg(k.id) as ids,
            array_agg(k.priority) as priorities,
            array_agg(k.errors) as errors,
            array_agg(k.crashes) as crashes
        from taken k group by 1, 2
    ) t,
    lateral (select * from outbox.event_log l where l.seq = t.seq offset 0) e;
end $$;

-- Moves requests that succeeded to the log, as _complete does, and passes each one's key straight to the key's next
-- request. That request is leased to the worker if it belongs to an offered subscription and there is room for all.
-- Otherwise it becomes ready. Returns a row for each key that was passed, with the event if its request was leased.
-- A key whose next request is delayed, locked or not there yet is left to fan-out.
--
-- Locks: the finished requests, behind the fence, and the next ones, skipping any that are locked. It needs no fan-out
-- lock: the key has a holder in every snapshot, so _admit leaves it alone.
-- Called by: the recorder.
create or replace function outbox._complete_and_pass_keys(
    worker integer, tokens bigint[], ids bigint[], next_token bigint, offered integer[], room integer)
returns table (
    finished_id bigint, id bigint, priority integer, errors integer, crashes smallint, event_id uuid, name text,
    data json, headers json, key text, entity_name text, entity_id text, correlation_id text, raised_at timestamptz,
    tenant text)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
#variable_conflict use_column
declare
    moment timestamptz := outbox._now();
begin
    return query
    with gone as (
        delete from outbox.request_queue r
        using unnest(ids, tokens) held (id, token)
        where r.id = held.id and (state = 'running' and worker_id = worker and lease = held.token) is true
        returning r.id, run_at, priority, max_errors, errors, handler_id, key
    ), logged as (
        insert into outbox.request_log select id, run_at, moment, priority, max_errors, errors, 's' from gone
    ), heirs as materialized (
        select g.id as finished_id, g.handler_id, g.key, next.*
        from gone g
        left join lateral (
            select n.ctid as place, n.subscription_id, n.size
            from outbox.request_queue n
            where n.ctid = (
                select b.ctid from outbox.request_queue b
                where b.state = 'blocked' and b.handler_id = g.handler_id and b.key = g.key
                order by b.id / 100000 limit 1)
                and (n.state = 'blocked' and n.run_at <= moment) is true
                and not exists (select from outbox.canceled_event where not applied)
            for update skip locked
        ) next on true
        where g.key is not null
    ), passed as (
        update outbox.request_queue r
        set state = case when h.leased then 'running' else 'ready' end,
            worker_id = case when h.leased then worker end,
            lease = case when h.leased then next_token end
        from (
            select finished_id, place,
                room > 0
                    and subscription_id = any (offered)
                    and (select count(place) <= room and sum(size) <= 16777216 from heirs)
                    and exists (select from outbox.heartbeat w where w.id = worker and expires_at > moment)
                    and not (select paused from outbox.handler own where own.id = handler_id) as leased
            from heirs
            offset 0
        ) h
        where r.ctid = h.place
        returning h.finished_id, h.leased, r.id, r.priority, r.errors, r.crashes, r.edited
    ), changed as (
        insert into outbox.changed_key
        select handler_id, key from heirs where finished_id not in (select finished_id from passed)
    )
    select p.finished_id, p.id, p.priority, p.errors, p.crashes,
        e.id, e.name, case when p.edited and p.leased then outbox._edited_payload(p.id) else e.data end,
        e.headers, e.key, e.entity_name, e.entity_id, e.correlation_id, e.raised_at, e.tenant
    from passed p
    left join lateral (select * from outbox.event_log l where p.leased and l.seq = p.id / 100000 offset 0) e on true;

    -- A worker with no room may be slow to claim what has become ready.
    if found and room = 0 then
        perform pg_notify(outbox._channel(), 'requests ' || worker)
        where exists (select from outbox.heartbeat w where w.id <> worker and expires_at > moment);
    end if;
end $$;

-- The next ready requests of a lane that has tenants or several priorities, in no particular order. It takes whole
-- priorities while they fit. The tenants of the next one share what is left, by name from next_tenant on.
--
-- Locks: none.
-- Called by: _lane_head.
create or replace function outbox._take_turns(
    lane integer, most integer, next_tenant text, after_priority integer, after_id bigint)
returns table (priority integer, tenant text, id bigint)
language plpgsql stable
as $$
declare
    shared_priority integer;
    wanted integer;
    rounds integer;
    tenants text[]; -- those that may have more, in the order of their turns
    last_ids bigint[]; -- the last that each has given
    given_tenants text[];
    given_ids bigint[];
begin
    select r.priority into shared_priority
    from outbox._ready_after(lane, after_priority, '', after_id) r offset most limit 1;

    return query
    select r.priority, r.tenant, r.id from outbox.request_queue r
    where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) = lane
        and (r.priority, r.tenant, r.id) > (after_priority, '', after_id)
        and r.priority < coalesce(shared_priority::bigint, 2147483648)
    order by r.priority, r.tenant, r.id limit most;
    get diagnostics wanted = row_count;
    wanted := most - wanted;
    if shared_priority is null then
        return;
    elsif shared_priority > after_priority then
        after_id := 0;
    end if;

    select array_agg(o.tenant), array_agg(o.id) into tenants, last_ids
    from (
        select * from outbox._oldest_of_each_tenant(lane, shared_priority, next_tenant, after_id)
        union all
        select * from outbox._oldest_of_each_tenant(lane, shared_priority, '', after_id) earlier
        where earlier.tenant < next_tenant collate "C"
        limit wanted
    ) o;
    given_tenants := tenants;
    given_ids := last_ids;

    while given_ids is not null loop
        return query select shared_priority, * from unnest(given_tenants[:wanted], given_ids[:wanted]);
        wanted := wanted - cardinality(given_ids);
        exit when wanted <= 0 or tenants is null;

        -- As many further rounds as it takes if no tenant runs out.
        rounds := ceil(wanted::float8 / cardinality(tenants));
        select array_agg(g.tenant), array_agg(g.id),
            array_agg(g.tenant) filter (where g.round = rounds), array_agg(g.id) filter (where g.round = rounds)
        into given_tenants, given_ids, tenants, last_ids
        from (
            select t.tenant, next.id, next.round
            from unnest(tenants, last_ids) with ordinality t (tenant, last_id, turn),
                unnest(array(
                    select r.id from outbox.request_queue r
                    where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) = lane
                        and r.priority = shared_priority and r.tenant = t.tenant collate "C" and r.id > t.last_id
                    order by r.id limit rounds
                )) with ordinality next (id, round)
            order by next.round, t.turn
        ) g;
    end loop;
end $$;

-- Deletes those of the picked events whose idempotency key is still in use, and stores the keys of the others. Then
-- it deletes a few expired keys. Each tenant has its own keys.
--
-- Locks: the rows that it writes. Nobody competes for a key, because the caller holds the fan-out lock.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._drop_repeats(picked tid[])
returns void
language plpgsql
as $$
declare
    e record;
begin
    for e in
        select ctid, id, raised_at, idempotency_window,
            outbox._idempotency_hash(tenant, name, idempotency_key) as hash
        from outbox.event_queue
        where ctid = any (picked) and idempotency_key is not null order by seq
    loop
        insert into outbox.idempotency_key as k values (e.hash, e.raised_at + e.idempotency_window)
        on conflict (hash) do update set expires_at = excluded.expires_at where k.expires_at <= e.raised_at;
        if not found then
            delete from outbox.event_queue where ctid = e.ctid;
            delete from outbox.canceled_event
            where id = e.id and not exists (select from outbox.events where id = e.id);
        end if;
    end loop;

    delete from outbox.idempotency_key where ctid = any (array(
        select ctid from outbox.idempotency_key
        where expires_at < e.raised_at - interval '1 hour'
        order by expires_at limit 2 * cardinality(picked)));
end $$;

-- Stores the idempotency keys of waiting events that are about to leave the queue without fan-out.
--
-- Locks: the rows that it writes. Nobody competes for a key, because the caller holds the fan-out lock.
-- Called by: _erase.
create or replace function outbox._keep_idempotency_keys(seqs bigint[])
returns void
language plpgsql
as $$
declare
    e record;
begin
    for e in
        select raised_at, idempotency_window, outbox._idempotency_hash(tenant, name, idempotency_key) as hash
        from outbox.event_queue
        where seq = any (seqs) and idempotency_key is not null order by seq
    loop
        insert into outbox.idempotency_key as k values (e.hash, e.raised_at + e.idempotency_window)
        on conflict (hash) do update set expires_at = excluded.expires_at where k.expires_at <= e.raised_at;
    end loop;
end $$;

-- Makes a batch of the scheduled requests that are due ready. Returns how many, and the milliseconds until the next.
--
-- Locks: those requests, skipping any that are locked, so that an operator's open transaction cannot stall fan-out.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._ready_due_requests(
    batch integer, moment timestamptz,
    out ready integer, out next_due_ms float8)
language plpgsql
as $$
begin
    update outbox.request_queue set state = 'ready'
    where ctid = any (array(
        select ctid from outbox.request_queue
        where state = 'scheduled' and run_at <= moment
        order by run_at limit batch
        for update skip locked));
    get diagnostics ready = row_count;

    -- If every due request was locked, asking again at once would spin.
    select greatest(in_ms, case when ready = 0 then 100 else 0 end) into next_due_ms from outbox._next_due(moment);
end $$;

-- Whether _take_over_disconnected has something to do.
--
-- Locks: none.
-- Called by: a worker, with each poll and each heartbeat.
create or replace function outbox._sees_disconnected_workers(asking integer)
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
begin
    return exists (select from outbox._disconnected_workers(asking, moment));
end $$;

-- Frees the requests of workers whose session has ended and who have not come back within a grace, and counts a crash
-- against each. Requests that hold a key, or whose subscription must not overlap, wait for the lease to end.
-- It does so once for each session, or a worker that lives but cannot reconnect would have crash after crash counted.
-- wait_ms is when the next grace ends.
--
-- Locks: each such worker's heartbeat row, so that a worker that comes back does so either before this or after it.
-- Then those requests, after ending the transactions that may hold them. It skips what is still locked.
-- Called by: any worker that sees a disconnected one.
create or replace function outbox._take_over_disconnected(
    asking integer, suspect_after integer, out total integer, out wait_ms float8)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
    gone record;
    grace_ends timestamptz;
    taken bigint[];
begin
    total := 0;
    for gone in
        select id, session_pid, session_missed_at, lease_duration, may_overlap from outbox.heartbeat
        where id = any (array(select id from outbox._disconnected_workers(asking, moment)))
        for update skip locked
    loop
        -- It may have come back, or been taken over, before its row was locked.
        perform pg_stat_clear_snapshot();
        continue when gone.session_pid is null or exists (select from pg_stat_get_activity(gone.session_pid));

        grace_ends := coalesce(gone.session_missed_at, moment)
            + greatest(interval '1 second', least(interval '1.5 seconds', gone.lease_duration / 2));
        if moment < grace_ends then
            update outbox.heartbeat set session_missed_at = moment where id = gone.id and session_missed_at is null;
            wait_ms := least(wait_ms, extract(epoch from grace_ends - moment) * 1000);
            continue;
        end if;

        taken := array(
            select id from outbox.request_queue
            where state = 'running' and worker_id = gone.id
                and (key is null and subscription_id = any (gone.may_overlap)) is true);
        continue when cardinality(taken) = 0;

        -- Its own rounds, and the transactions of these requests. Those of the others go on.
        perform outbox._abort(gone.id, tag)
        from (
            select distinct objid::bigint as tag from pg_locks
            where locktype = 'advisory' and classid = gone.id::oid and objsubid = 2
        ) tags
        where tag = 0 or tag in (select id % 2147483647 from unnest(taken) id);

        taken := array(
            select id from outbox.request_queue
            where id = any (taken) and (state = 'running' and worker_id = gone.id) is true
            for update skip locked);
        continue when cardinality(taken) = 0;

        update outbox.request_queue
        set state = case when crashes + 1 >= suspect_after then 'suspect' else 'ready' end,
            crashes = least(crashes + 1, 32000),
            worker_id = null,
            lease = null
        where id = any (taken);
        update outbox.heartbeat set session_pid = null, early_takeovers = early_takeovers + 1 where id = gone.id;
        total := total + cardinality(taken);
    end loop;

    if total > 0 then
        perform pg_notify(outbox._channel(), 'requests');
    end if;
end $$;

-- The "raise" of version 0.1. An application's view or SQL-standard function body names a function by its id, so those
-- that were made before the migration call this one.
--
-- Locks: as raise.
-- Called by: such views and functions.
create or replace function outbox._raise_without_tenant(
    name text, data json, key text default null, correlation_id text default null, headers json default null,
    run_at timestamptz default null, priority integer default null, entity_name text default null,
    entity_id text default null, idempotency_key text default null, idempotency_window interval default '24 hours')
returns uuid
language plpgsql
security definer set search_path = pg_catalog, pg_temp
as $$
begin
    return outbox.raise(
        name, data, key, correlation_id, headers, run_at, priority, entity_name, entity_id, idempotency_key,
        idempotency_window);
end $$;

-- Whether the sequence that numbers events would give out a number that is taken, or already has.
--
-- Locks: only the table locks of a read.
-- Called by: the store's integrity check, and _repair_event_sequence.
create or replace function outbox._event_sequence_is_behind()
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set enable_sort = off set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    logged bigint := outbox._last_logged_event();
    taken bigint := greatest(
        logged,
        (select seq from outbox.event_queue order by seq desc limit 1),
        (select id / 100000 from outbox.request_queue order by id desc limit 1));
begin
    return (outbox._sequence_position('outbox.event_queue_seq_seq') < taken) is true
        or exists (select from outbox.event_queue q join outbox.event_log l on l.seq = q.seq where q.seq <= logged);
end $$;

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

-- The key of the advisory lock that allows one step of a saga at a time. A row lock would not do, because a saga that
-- has yet to start has no row. Two sagas with one hash only take turns.
--
-- Locks: none itself.
-- Called by: _begin_step and _cancel_saga.
create or replace function outbox._saga_lock(handler integer, saga_id text, saga_tenant text)
returns bigint
language sql stable
return hashtextextended(
    outbox._saga_key(saga_id, saga_tenant) collate "C", ('outbox.saga'::regclass::oid::bigint << 32) + handler);

-- Counts an event that came too late for its saga, unless retention has deleted that.
--
-- Locks: the saga's row. The caller holds the saga's lock.
-- Called by: _begin_step.
create or replace function outbox._ignore_step(
    request bigint, handler integer, saga_id text, saga_tenant text, event uuid, event_name text)
returns void
language plpgsql
as $$
declare
    step bigint;
begin
    update outbox.saga set steps = steps + 1, ignored = ignored + 1
    where id = saga_id and handler_id = handler and tenant = saga_tenant
    returning steps into step;
    if found then
        perform outbox._log_step(request, handler, saga_id, saga_tenant, step, event, event_name, true);
    end if;
end $$;

-- Stores what a step has made of its saga, and cancels the timeouts that it has canceled or replaced. A step that
-- completes the saga cancels them all. The first step lets the requests that waited for it run, oldest first.
--
-- Locks: the saga's row, and the requests that waited for its start. The caller holds the saga's lock.
-- Called by: a saga's step, before the completion that fences it.
create or replace function outbox._save_step(
    request bigint, handler integer, saga_id text, saga_tenant text, saga_data json, starts boolean, completes boolean,
    canceled_timeouts text[], event uuid, event_name text)
returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment constant timestamptz := outbox._now();
    new_state constant text := case when completes then 'completed' else 'open' end;
    ended_at constant timestamptz := case when completes then moment end;
    step bigint := 1;
    waiting bigint;
begin
    if starts then
        insert into outbox.saga (seq, started_at, updated_at, finished_at, steps, handler_id, id, tenant, state, data)
        values (request, moment, moment, ended_at, step, handler, saga_id, saga_tenant, new_state, saga_data);

        for waiting in
            update outbox.saga_request set waits_until = null
            where id = saga_id and handler_id = handler and tenant = saga_tenant and waits_until is not null
            returning request_id
        loop
            with woken as (
                update outbox.request_queue
                set state = 'blocked', key = outbox._saga_key(saga_id, saga_tenant), run_at = moment,
                    progress_message = null
                where id = waiting and (state = 'scheduled' and key is null) is true
                returning handler_id, key
            )
            insert into outbox.changed_key select * from woken;
        end loop;
    else
        update outbox.saga
        set data = saga_data, state = new_state, updated_at = moment, finished_at = ended_at, steps = steps + 1
        where id = saga_id and handler_id = handler and tenant = saga_tenant
        returning steps into strict step;

        if completes or cardinality(canceled_timeouts) > 0 then
            perform outbox._cancel_timeouts(
                handler, saga_id, saga_tenant, case when not completes then canceled_timeouts end);
        end if;
    end if;

    perform outbox._log_step(request, handler, saga_id, saga_tenant, step, event, event_name, false);
end $$;

-- Postpones a timeout while events that came in time have yet to run, as after a pause or an outage. Which saga those
-- are for is not known until they run. Returns what _postpone does, or null if the timeout may run.
-- It asks again after twice as long each time, so that many overdue timeouts leave room for those events. It waits for
-- at most an hour, and for running requests only two seconds, since those may be slow steps of other sagas.
--
-- Locks: to postpone, the request and its row in saga_request. The caller holds the saga's lock.
-- Called by: _begin_step.
create or replace function outbox._wait_for_earlier_events(worker integer, token bigint, request bigint)
returns text
language plpgsql
as $$
declare
    moment constant timestamptz := outbox._now();
    own record;
    is_behind boolean;
begin
    -- Events from the last second before it was due do not count, or every timeout would wait under load.
    select r.handler_id, r.tenant, e.run_at - interval '1 second' as cutoff,
        coalesce(moment - w.postponed_at, '0') as waited
    into strict own
    from outbox.request_queue r, outbox.event_log e, outbox.saga_request w
    where r.id = request and e.seq = request / 100000 and w.request_id = request;

    is_behind := (select raised_at < own.cutoff from outbox.event_queue order by seq limit 1) is true
        or exists (
            select
            from outbox.subscription s, lateral (
                select id, run_at from outbox.request_queue
                where state = 'ready' and outbox._lane(subscription_id, errors) = s.id and priority = s.priority
                    and tenant = own.tenant and starts_with(key, 'outbox-saga:') is not true
                order by priority, tenant, id limit 1
            ) oldest
            where s.handler_id = own.handler_id and oldest.run_at < own.cutoff
                and not exists (select from outbox.saga_request where request_id = oldest.id and timeout is not null));
    if not is_behind and own.waited < '2 seconds' then
        is_behind := exists (
            select from outbox.request_queue r
            where r.state = 'running'
                and (r.handler_id = own.handler_id and r.tenant = own.tenant and r.run_at < own.cutoff) is true
                and not exists (select from outbox.saga_request where request_id = r.id and timeout is not null));
    end if;
    if not is_behind or own.waited >= '1 hour' then
        return null;
    end if;

    update outbox.saga_request set postponed_at = moment - own.waited where request_id = request;
    return outbox._postpone(
        worker, token, request, null, moment + least(greatest(own.waited, '50 ms'), '5 minutes'),
        'Waits for events that came before it was due.');
end $$;

-- Postpones a request until its saga starts, and frees its key. Returns what _postpone does, or 'Expired' once it has
-- waited for start_wait. A request that has died of that and is replayed waits anew.
--
-- Locks: the request. The caller holds the saga's lock, so the start cannot miss it.
-- Called by: _begin_step.
create or replace function outbox._wait_for_start(
    worker integer, token bigint, request bigint, handler integer, saga_id text, saga_tenant text, start_wait interval)
returns text
language plpgsql
as $$
declare
    moment constant timestamptz := outbox._now();
    until timestamptz;
begin
    select w.waits_until into until from outbox.saga_request w
    where w.request_id = request and (w.id = saga_id) is true
        and not exists (select from outbox.attempt_log a where a.request_id = request and a.failed_at >= w.waits_until);
    until := coalesce(until, moment + start_wait);
    if until <= moment then
        return 'Expired';
    end if;

    -- No code of the saga has run for it, so it has caused none of the crashes that it has seen.
    update outbox.request_queue set crashes = 0
    where id = request and (crashes > 0 and state = 'running' and worker_id = worker and lease = token) is true;

    insert into outbox.saga_request (request_id, waits_until, handler_id, id, tenant)
    values (request, until, handler, saga_id, saga_tenant)
    on conflict (request_id) do update
    set waits_until = until, postponed_at = null, handler_id = handler, id = saga_id, tenant = saga_tenant;
    return outbox._postpone(worker, token, request, null, until, format('Waits for the saga %L to start.', saga_id));
end $$;

-- Postpones a request because its saga is busy, and returns what _postpone does. It queues for the saga's key. But a
-- request has only one key, so if it holds one already, it keeps that and asks again, less often the longer it waits.
--
-- Locks: the request, and its row in saga_request.
-- Called by: _begin_step.
create or replace function outbox._wait_for_turn(
    worker integer, token bigint, request bigint, handler integer, saga_id text, saga_tenant text, held_key text)
returns text
language plpgsql
as $$
declare
    moment constant timestamptz := outbox._now();
    waited interval;
begin
    insert into outbox.saga_request as w (request_id, postponed_at, handler_id, id, tenant)
    values (request, case when held_key is not null then moment end, handler, saga_id, saga_tenant)
    on conflict (request_id) do update set postponed_at = coalesce(w.postponed_at, excluded.postponed_at)
    returning moment - postponed_at into waited;

    return outbox._postpone(
        worker, token, request, coalesce(held_key, outbox._saga_key(saga_id, saga_tenant)),
        case when held_key is not null then moment + least(greatest(waited / 4, '50 ms'), '10 seconds') end, null);
end $$;

-- The next ready requests of one lane, in no particular order. The usual lane has one priority and no tenants, and is
-- one range of the index. The planner inlines this.
--
-- Locks: none.
-- Called by: _next_requests.
create or replace function outbox._lane_head(
    lane integer, most integer, next_tenant text, after_priority integer, after_id bigint)
returns table (priority integer, tenant text, id bigint)
language sql stable
as $$
    select head.*
    from (
        select first.priority, first.id, exists (
            select from outbox.request_queue r
            where r.state = 'ready' and outbox._lane(r.subscription_id, r.errors) = lane
                and (r.priority, r.tenant) > (first.priority, '')
        ) as is_mixed
        from outbox._ready_after(lane, after_priority, '', after_id) first
        limit 1
    ) start,
    lateral (
        (
            select * from outbox._ready_after(lane, start.priority, '', start.id - 1)
            where not start.is_mixed
            limit most
        )
        union all
        select * from outbox._take_turns(lane, most, next_tenant, after_priority, after_id) where start.is_mixed
    ) head
$$;

-- Erases the payloads, headers, edits and error texts of those of the events that are finished. If told to, it first
-- cancels their pending and dead requests, and finishes those that are not fanned out. Returns how many events it
-- erased, and how many it left because they are unfinished.
--
-- Locks: the fan-out lock, so that neither fan-out nor a backfill makes a request for an event meanwhile. Then the
-- rows that it changes. It never locks a running request.
-- Called by: the administration API.
create or replace function outbox._erase(
    seqs bigint[], cancels boolean, erased_text text, out erased integer, out unfinished integer)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
    finished bigint[];
    requests bigint[];
begin
    perform pg_advisory_xact_lock('outbox.event_queue'::regclass::oid::bigint << 32);

    if cancels then
        -- Their idempotency keys are stored as fan-out would, or a producer's retry would bring the data back.
        perform outbox._keep_idempotency_keys(seqs);

        with taken as (delete from outbox.event_queue where seq = any (seqs) returning *)
        insert into outbox.event_log (
            seq, raised_at, processed_at, id, size, priority, run_at, name, data, key, entity_name, entity_id,
            correlation_id, tenant)
        select seq, raised_at, moment, id, 4, priority, run_at, name, 'null', key, entity_name, entity_id,
            correlation_id, tenant
        from taken
        on conflict (id) do nothing;

        perform outbox._finish(
            array(
                select r.id from unnest(seqs) e (seq), lateral (
                    select id from outbox.request_queue
                    where id between e.seq * 100000 and e.seq * 100000 + 99999
                    offset 0
                ) r),
            '{ready, scheduled, blocked, suspect, dead}', 'c');
        perform pg_notify(outbox._channel(), 'events'); -- keys may have been freed
    end if;

    select array_agg(e.seq) filter (where r.id is null),
        count(r.id) + (select count(*) from outbox.event_queue where seq = any (seqs))
    into finished, unfinished
    from outbox.event_log e
    left join lateral (
        select id from outbox.request_queue where id between e.seq * 100000 and e.seq * 100000 + 99999 limit 1
    ) r on true
    where e.seq = any (seqs);

    with emptied as (
        update outbox.event_log set data = 'null', size = 4, headers = null where seq = any (finished) returning id
    ), noted as (
        insert into outbox.erased_event select id, moment from emptied on conflict (id) do nothing
    )
    select count(*) into erased from emptied;

    -- A finished request keeps no reason and no progress message.
    requests := array(
        select r.id from unnest(finished) e (seq), lateral (
            select id from outbox.request_log where id between e.seq * 100000 and e.seq * 100000 + 99999 offset 0
        ) r);
    update outbox.attempt_log set error = erased_text where request_id = any (requests);
    delete from outbox.payload_edit where request_id = any (requests);
end $$;

-- One round of fan-out: the oldest events become requests, and waiting requests become ready.
-- The first row is a summary. Any others are the events of the requests that were handed to the worker.
-- The commit is not flushed, because a round that a crash undoes is simply repeated, with the same request ids.
--
-- Locks: the fan-out lock, an advisory lock that allows one round at a time in the cluster. With concurrent rounds, a
-- later event of a key could get its request first. A worker that offers room cannot claim meanwhile, so it does not
-- wait for the lock: it gets no row at all.
-- Called by: the processor. The store also recognizes an outbox's schema by this name.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._fan_out(
    worker integer, batch integer, after_seq bigint, probe_beyond bigint, known_epoch uuid,
    token bigint default null, offered integer[] default null, room integer default 0)
returns table (
    events integer, ready integer, more boolean, next_due_ms float8, epoch uuid, scanned_to bigint, raisers text[],
    ids bigint[], priorities integer[], event outbox.event_log)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    fan_out_lock constant bigint := 'outbox.event_queue'::regclass::oid::bigint << 32;
    unflushed constant text := set_config('synchronous_commit', 'off', true);
    picked tid[];
    has_idempotency_keys boolean;
    has_patterns boolean;
    moment timestamptz;
    moved record;
    step record;
    waiting record;
begin
    if room = 0 then
        perform pg_advisory_xact_lock(fan_out_lock);
    elsif not pg_try_advisory_xact_lock(fan_out_lock) then
        return;
    end if;
    moment := outbox._now();
    ready := 0;

    -- A crash or a failover starts a new epoch, which voids the caller's position hint.
    select id into epoch from outbox.epoch;
    if not found then
        insert into outbox.epoch values (gen_random_uuid()) returning id into epoch;
    end if;
    if epoch is distinct from known_epoch then
        after_seq := 0;
    end if;

    -- The oldest events become requests.
    select * into picked, events, more, scanned_to, has_idempotency_keys from outbox._next_events(after_seq, batch);
    more := coalesce(more, false);
    if not more then
        scanned_to := pg_sequence_last_value('outbox.event_queue_seq_seq');
    end if;

    if events > 0 then
        if has_idempotency_keys then
            perform outbox._drop_repeats(picked);
        end if;

        -- The tag lets a takeover end this transaction, if the worker freezes while its events are being sent.
        select exists (select from outbox.subscription where regex is not null and not retired),
            case when events <= room and hand_off.allowed then room else 0 end,
            case when room > 0 then outbox._tag(worker, 0) end
        into has_patterns, room
        from outbox._hand_off_check(worker, picked, moment) hand_off;

        moved := outbox._move(picked, moment, has_patterns, worker, token, offered, room);
        ready := moved.ready;
        ids := moved.ids;
        priorities := moved.priorities;
    end if;

    -- Waiting requests become ready. _fan_out_except takes the same steps.
    select * into waiting from outbox._waiting_work();
    if waiting.backfills then
        step := outbox._backfill(batch * 2, moment);
        ready := ready + step.ready;
        more := more or step.more;
    end if;
    if waiting.cancels then
        perform outbox._apply_cancels();
    end if;
    if waiting.keys or waiting.backfills or waiting.cancels then
        step := outbox._admit(batch * 4, moment);
        ready := ready + step.ready;
        more := more or step.more;
        waiting.delays := true;
    end if;
    if waiting.delays then
        select in_ms into next_due_ms from outbox._next_due(moment);
    end if;
    if next_due_ms <= 0 then
        step := outbox._ready_due_requests(batch, moment);
        ready := ready + step.ready;
        more := more or step.ready = batch;
        next_due_ms := step.next_due_ms;
    end if;

    if ready > 0 then
        perform pg_notify(outbox._channel(), 'requests ' || worker)
        where exists (select from outbox.heartbeat where id <> worker and expires_at > moment);
    end if;

    -- The caller's position hint may pass scanned_to once these transactions have ended.
    if scanned_to > probe_beyond then
        raisers := array(select raiser from outbox._open_raisers());
    end if;

    return next;
    if ids is not null then
        raisers := null;
        ids := null;
        priorities := null;
        foreach event in array moved.handed loop
            return next;
        end loop;
    end if;
end $$;

-- A round of fan-out that leaves some events where they are. It hands nothing off, and uses no position hint.
--
-- Locks: the fan-out lock, as _fan_out does and for the same reason.
-- Called by: the processor, while the database refuses to fan out an event.
create or replace function outbox._fan_out_except(
    worker integer, batch integer, skipped uuid[],
    out events integer, out ready integer, out more boolean, out next_due_ms float8)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    fan_out_lock constant bigint := 'outbox.event_queue'::regclass::oid::bigint << 32;
    picked tid[];
    moment timestamptz;
    step record;
    waiting record;
begin
    perform set_config('synchronous_commit', 'off', true);
    perform pg_advisory_xact_lock(fan_out_lock);
    moment := outbox._now();

    picked := array(
        select place
        from (
            select place, sum(size) over (order by seq rows unbounded preceding) - size as bytes_before
            from (select * from outbox._events_except(skipped) order by seq limit batch) oldest
        ) sized
        where bytes_before < 67108864);
    events := cardinality(picked);
    more := events > 0;

    perform outbox._drop_repeats(picked);
    step := outbox._move(
        picked, moment, has_patterns => true, worker => worker, token => null, offered => null, room => 0);
    ready := step.ready;

    select * into waiting from outbox._waiting_work();
    if waiting.backfills then
        step := outbox._backfill(batch * 2, moment);
        ready := ready + step.ready;
        more := more or step.more;
    end if;
    perform outbox._apply_cancels();

    step := outbox._admit(batch * 4, moment);
    ready := ready + step.ready;
    more := more or step.more;

    select in_ms into next_due_ms from outbox._next_due(moment);
    if next_due_ms <= 0 then
        step := outbox._ready_due_requests(batch, moment);
        ready := ready + step.ready;
        more := more or step.ready = batch;
        next_due_ms := step.next_due_ms;
    end if;

    if ready > 0 then
        perform pg_notify(outbox._channel(), 'requests ' || worker);
    end if;
end $$;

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

-- Ends an open saga, cancels its timeouts, and records the change. False if there is no such open saga.
--
-- Locks: waits for the saga's lock, and so for a step that is running. Then its row.
-- Called by: the administration API.
create or replace function outbox._cancel_saga(
    handler integer, saga_id text, saga_tenant text, canceler text, description text)
returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
begin
    perform pg_advisory_xact_lock(outbox._saga_lock(handler, saga_id, saga_tenant));
    update outbox.saga set state = 'canceled', updated_at = outbox._now(), finished_at = outbox._now()
    where id = saga_id and handler_id = handler and tenant = saga_tenant and (state = 'open') is true;
    if not found then
        return false;
    end if;

    perform outbox._cancel_timeouts(handler, saga_id, saga_tenant, null);
    perform pg_notify(outbox._channel(), 'events'); -- a timeout may have held the saga's key
    insert into outbox.change_log (actor, action, target) values (canceler, 'cancel saga', description);
    return true;
end $$;

-- Decides what a saga does with an event whose kind is 'Start', 'Reply' or 'Timeout'. The verdict is one of:
--   Run        with the saga's data, which is null if this step starts it
--   Ignored    the saga has finished, or the timeout is no longer set
--   Postponed  the request is given back, to wait for other steps or for the start
--   Expired    the saga has not started in time
--   Refused    the worker no longer holds the request
--
-- Locks: the saga's lock, which it never waits for, so that a busy saga takes up one slot. To postpone, the request.
-- Called by: a saga's step, first in its transaction.
create or replace function outbox._begin_step(
    worker integer, token bigint, request bigint, saga_id text, saga_tenant text, kind text, start_wait interval,
    event uuid, event_name text,
    out verdict text, out handler integer, out saga_data json)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set plan_cache_mode = force_generic_plan
as $$
declare
    saga_key constant text collate "C" := outbox._saga_key(saga_id, saga_tenant);
    -- A timeout's id is as old as the step that set it, so it goes behind all that queue.
    place constant bigint := case when kind = 'Timeout' then 9223372036854775807 else request end;
    held_key text collate "C";
    has_turn boolean;
    saga_state text;
    is_late boolean;
begin
    select r.handler_id, r.key, (r.key = saga_key) is true or not queue.has_earlier
    into handler, held_key, has_turn
    from outbox.request_queue r, outbox._saga_queue(r.handler_id, saga_key, place) queue
    where r.id = request and (r.state = 'running' and r.worker_id = worker and r.lease = token) is true;
    if not found then
        verdict := 'Refused';
        return;
    end if;

    if has_turn then
        has_turn := pg_try_advisory_xact_lock(outbox._saga_lock(handler, saga_id, saga_tenant));
    end if;
    if has_turn and held_key <> saga_key then
        -- It is ordered, and a start that has just committed may have queued earlier events of its key.
        select not has_earlier into has_turn from outbox._saga_queue(handler, saga_key, place);
    end if;
    if not has_turn then
        verdict := outbox._wait_for_turn(worker, token, request, handler, saga_id, saga_tenant, held_key);
        return;
    end if;

    select s.state, s.data into saga_state, saga_data
    from outbox.saga s where s.id = saga_id and s.handler_id = handler and s.tenant = saga_tenant;

    is_late := saga_state <> 'open';
    if kind = 'Timeout' then
        is_late := saga_state is null
            or not exists (select from outbox.saga_request where request_id = request and timeout is not null);
    end if;

    if is_late then
        perform outbox._ignore_step(request, handler, saga_id, saga_tenant, event, event_name);
        verdict := 'Ignored';
        saga_data := null;
    elsif kind = 'Timeout' then
        verdict := coalesce(outbox._wait_for_earlier_events(worker, token, request), 'Run');
    elsif saga_state is null and kind = 'Reply' then
        verdict := outbox._wait_for_start(worker, token, request, handler, saga_id, saga_tenant, start_wait);
    else
        verdict := 'Run';
    end if;
end $$;

-- One handler's next ready requests, in the order in which they should start. Within a priority its tenants take
-- turns, by name from next_tenant on, and each gives its oldest. most_retries is null unless a retry budget holds some
-- back. The planner inlines this.
--
-- Locks: none.
-- Called by: _pick_in_turns.
create or replace function outbox._next_requests(
    subscriptions integer[], most integer, most_retries integer, next_tenant text, after_priority integer,
    after_id bigint)
returns table (lane integer, priority integer, tenant text, id bigint)
language sql stable
as $$
    select lane, priority, tenant, id
    from (
        select s as lane, head.*
        from unnest(subscriptions) s, outbox._lane_head(s, most, next_tenant, after_priority, after_id) head
        union all (
            select -s, head.*
            from unnest(subscriptions) s,
                outbox._lane_head(-s, coalesce(most_retries, most), next_tenant, after_priority, after_id) head
            order by head.priority, head.id
            limit most_retries
        )
    ) heads
    order by priority, row_number() over (partition by priority, tenant collate "C" order by id),
        tenant < next_tenant collate "C", tenant collate "C"
    limit most
$$;

-- Chooses the requests for "batch" runs: by priority, then by their handlers' turns, then by age.
-- Each array has one entry for each subscription, and repeats its handler's value:
--   limits, retry_limits         the most requests to take, and the most retries among them if that is fewer
--   depths                       the most requests to read, where the caller expects it to get fewer than its limit
--   batch_sizes                  how many requests make one run
--   turns, turn_steps            the turn of its first run, and how much later each further one's is
--   next_tenants                 whose turn it is within the handler
--   after_priorities, after_ids  its position hint
-- The "waiting" arrays describe the first request that was left, for each handler that has one.
-- waiting_for_room is false where it was the handler's own limit that left it.
--
-- Locks: the chosen requests, skipping those that another claim holds. It first reads the candidates without locks,
-- to learn each one's share, so that only rows that will be leased are locked.
-- Called by: _claim_in_turns.
create or replace function outbox._pick_in_turns(
    batch integer, max_bytes bigint, subscriptions integer[], handlers integer[], limits integer[],
    retry_limits integer[], depths integer[], batch_sizes integer[], turns float8[], turn_steps float8[],
    next_tenants text[], after_priorities integer[], after_ids bigint[],
    out picked tid[], out has_keys boolean, out more boolean,
    out waiting_handlers integer[], out waiting_priorities integer[], out waiting_tenants text[],
    out waiting_for_room boolean[])
language plpgsql
as $$
declare
    bytes bigint;
begin
    with wanted as (
        select handler_id, min(i) as i, array_agg(id) as own, min(least(most, depth)) as depth
        from unnest(subscriptions, handlers, limits, depths) with ordinality s (id, handler_id, most, depth, i)
        where most > 0
        group by handler_id
    ), candidates as materialized (
        -- A row for each handler, with its next requests in order. The one beyond its depth shows what is left.
        select w.handler_id, w.i, c.*, least(cardinality(c.ids), w.depth) as most,
            case when w.depth < limits[w.i] then c.priorities[w.depth + 1] end as unread_priority
        from wanted w, lateral (
            select array_agg(lane) as lanes, array_agg(priority) as priorities, array_agg(tenant) as tenants,
                array_agg(id) as ids
            from outbox._next_requests(
                w.own, w.depth + 1, retry_limits[w.i], next_tenants[w.i], after_priorities[w.i], after_ids[w.i])
        ) c
        where not (select paused from outbox.handler where id = w.handler_id) and c.ids is not null
    ), runs as materialized (
        select handler_id, count(*)::integer as total
        from (
            select c.handler_id
            from candidates c, generate_series(1, c.most, batch_sizes[c.i]) place
            -- Nothing goes ahead of more urgent requests that were not read.
            where (c.priorities[place] > (select min(unread_priority) from candidates)) is not true
            order by c.priorities[place], turns[c.i] + turn_steps[c.i] * ((place - 1) / batch_sizes[c.i]), c.ids[place]
            limit batch
        ) first_runs
        group by handler_id
    ), shares as materialized (
        select c.*, own.runs, least(c.most, own.runs * batch_sizes[c.i]) as share
        from candidates c,
            lateral (select coalesce(max(total), 0) as runs from runs where handler_id = c.handler_id) own
    ), locked as materialized (
        select r.*
        from (
            select c.lane, c.priority, c.tenant collate "C", min(c.id) as first_id, count(*) as total
            from shares s,
                unnest(s.lanes[:s.share], s.priorities[:s.share], s.tenants[:s.share], s.ids[:s.share])
                    c (lane, priority, tenant, id)
            group by 1, 2, 3
        ) chosen,
        lateral (
            select ctid, size, key is not null as keyed from outbox.request_queue
            where state = 'ready' and outbox._lane(subscription_id, errors) = chosen.lane
                and (priority, tenant, id) >= (chosen.priority, chosen.tenant, chosen.first_id)
            order by priority, tenant, id limit chosen.total
            for update skip locked
        ) r
    )
    select taken.picked, taken.bytes, coalesce(taken.has_keys, false),
        taken.picked is not null
            and (waiting.has_unread or (waiting.has_any and (select sum(total) from runs) = batch)),
        waiting.handlers, waiting.priorities, waiting.tenants, waiting.for_room
    into picked, bytes, has_keys, more, waiting_handlers, waiting_priorities, waiting_tenants, waiting_for_room
    from (select array_agg(ctid) as picked, sum(size) as bytes, bool_or(keyed) as has_keys from locked) taken, (
        select count(*) > 0 as has_any, count(unread_priority) > 0 as has_unread,
            array_agg(handler_id) as handlers, array_agg(priorities[share + 1]) as priorities,
            array_agg(tenants[share + 1]) as tenants, array_agg(share < limits[i] or runs = batch) as for_room
        from shares
        where cardinality(ids) > share
    ) waiting;

    -- Too many bytes are rare, so it picks again with each handler cut short, instead of adding them up in order.
    if bytes > max_bytes then
        select * into picked, has_keys, more, waiting_handlers, waiting_priorities, waiting_tenants, waiting_for_room
        from outbox._pick_in_turns(
            batch, null, subscriptions, handlers, limits, retry_limits,
            outbox._depths_that_fit(picked, max_bytes, handlers, batch_sizes, turns, turn_steps, next_tenants),
            batch_sizes, turns, turn_steps, next_tenants, after_priorities, after_ids);
        more := true;
    end if;
end $$;

-- Leases the next requests to a worker: applies the handlers' limits, picks, charges the limits, and leases.
-- Each array has one entry for each subscription, and repeats its handler's value. _pick_in_turns explains them.
-- "gates" holds a _limits row for each handler that has limits.
-- The first row is a summary, and each other row is an event with its leased requests.
--
-- Locks: the gate rows of limited handlers, then the picked requests. It skips what is locked, so claims never wait
-- for each other. It tags the transaction, so that a takeover can end it if the worker freezes.
-- Called by: the claimer, and _claim.
create or replace function outbox._claim_in_turns(
    worker integer, token bigint, batch integer, max_bytes bigint, suspects boolean, gates json,
    subscriptions integer[], handlers integer[], limits integer[], depths integer[], batch_sizes integer[],
    turns float8[], turn_steps float8[], next_tenants text[], after_priorities integer[], after_ids bigint[])
returns table (
    more boolean, wait_ms float8, keys_changed boolean, has_keys boolean,
    waiting_handlers integer[], waiting_priorities integer[], waiting_tenants text[], waiting_for_room boolean[],
    ids bigint[], priorities integer[], errors integer[], crashes smallint[], event_id uuid, name text, data json,
    headers json, key text, entity_name text, entity_id text, correlation_id text, raised_at timestamptz, tenant text)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    moment timestamptz := outbox._now();
    now_ms float8;
    retry_limits integer[];
    limited record;
    paced record;
    picked tid[];
begin
    more := false;
    keys_changed := false;
    has_keys := suspects;

    -- A worker whose heartbeat has lapsed gets nothing.
    if not exists (select from outbox.heartbeat where id = worker and expires_at > moment) then
        return next;
        return;
    end if;

    if gates is not null then
        now_ms := extract(epoch from moment) * 1000;
        limited := outbox._apply_limits(worker, gates, subscriptions, handlers, suspects, now_ms, limits);
        limits := limited.limits;
        retry_limits := limited.retry_limits;
        wait_ms := limited.wait_ms;
    end if;

    if suspects then
        picked := outbox._pick_suspects(subscriptions, limits, batch, moment);
    else
        select * into picked, has_keys, more, waiting_handlers, waiting_priorities, waiting_tenants, waiting_for_room
        from outbox._pick_in_turns(
            batch, max_bytes, subscriptions, handlers, limits, retry_limits, depths, batch_sizes, turns, turn_steps,
            next_tenants, after_priorities, after_ids);
    end if;

    if gates is not null then
        for i in 1 .. coalesce(cardinality(limited.opened), 0) loop
            if (limited.opened[i]).key_interval_ms is not null then
                paced := outbox._pace_keys(limited.opened[i], now_ms, picked);
                picked := paced.picked;
                keys_changed := keys_changed or paced.changed;
                more := more or paced.changed;
            end if;
            wait_ms := least(wait_ms, outbox._charge_gate(limited.opened[i], now_ms, picked, limited.allowances[i]));
        end loop;
    end if;
    return next;

    -- A claim that a crash undoes only makes the fence refuse its outcome, so its commit need not be flushed.
    -- But what is under order or a limit must not be claimable twice.
    if gates is null and not has_keys then
        perform set_config('synchronous_commit', 'off', true);
    end if;

    if cardinality(picked) > 0 then
        if gates is null then
            perform outbox._tag(worker, 0); -- otherwise _apply_limits has
        end if;
        return query
        select null::boolean, null::float8, null::boolean, null::boolean,
            null::integer[], null::integer[], null::text[], null::boolean[], leased.*
        from outbox._lease_picked(worker, token, picked) leased;
    end if;
end $$;

-- The claim of version 0.1, in which handlers do not take turns: the oldest requests go first.
--
-- Locks: as _claim_in_turns.
-- Called by: released workers only.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._claim(
    worker integer, token bigint, subscriptions integer[], handlers integer[], limits integer[], batch integer,
    max_bytes bigint, after_priority integer, after_id bigint, suspects boolean, gates json)
returns table (
    more boolean, wait_ms float8, keys_changed boolean, has_keys boolean, ids bigint[], priorities integer[],
    errors integer[], crashes smallint[], event_id uuid, name text, data json, headers json, key text,
    entity_name text, entity_id text, correlation_id text, raised_at timestamptz)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    each_subscription constant integer[] := array[cardinality(subscriptions)];
begin
    return query
    select c.more, c.wait_ms, c.keys_changed, c.has_keys, c.ids, c.priorities, c.errors, c.crashes, c.event_id,
        c.name, c.data, c.headers, c.key, c.entity_name, c.entity_id, c.correlation_id, c.raised_at
    from outbox._claim_in_turns(
        worker, token, batch, max_bytes, suspects, gates, subscriptions, handlers, limits, depths => limits,
        batch_sizes => array_fill(1, each_subscription),
        turns => array_fill(0::float8, each_subscription),
        turn_steps => array_fill(0::float8, each_subscription),
        next_tenants => array_fill(''::text, each_subscription),
        after_priorities => array_fill(after_priority, each_subscription),
        after_ids => array_fill(after_id, each_subscription)) c;
end $$;

-- END ROUTINES

-- Whoever could raise still can.
call outbox._publish('raise');
do $$
declare
    old record;
begin
    for old in
        select case when grantee = 0 then 'public' else grantee::regrole::text end as raiser, is_grantable
        from pg_proc, aclexplode(proacl)
        where oid = 'outbox._raise_without_tenant'::regproc
    loop
        execute format(
            'grant execute on function outbox.raise to %s %s',
            old.raiser, case when old.is_grantable then 'with grant option' end);
    end loop;
end $$;

-- Where new functions are not open to every role, running workers need a grant on the steps that their calls now take.
do $$
declare
    missing record;
begin
    for missing in
        select step.oid::regprocedure as step, granted.grantee::regrole as worker
        from pg_proc fan_out, aclexplode(fan_out.proacl) granted, pg_proc step
        where fan_out.oid = 'outbox._fan_out'::regproc and granted.grantee <> 0
            and step.pronamespace = fan_out.pronamespace and step.prokind = 'f' and starts_with(step.proname, '_')
            and not has_function_privilege(granted.grantee, step.oid, 'execute')
    loop
        execute format('grant execute on function %s to %s', missing.step, missing.worker);
    end loop;
end $$;

insert into outbox.migration (version, oldest_compatible) values (9, 1);

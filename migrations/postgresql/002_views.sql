-- The public views.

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

insert into outbox.migration (version, oldest_compatible) values (2, 1);

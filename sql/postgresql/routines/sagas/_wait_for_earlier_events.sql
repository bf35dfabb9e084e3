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

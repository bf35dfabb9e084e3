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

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

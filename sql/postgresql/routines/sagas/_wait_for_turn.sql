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

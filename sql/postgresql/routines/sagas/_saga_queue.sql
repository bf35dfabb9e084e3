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

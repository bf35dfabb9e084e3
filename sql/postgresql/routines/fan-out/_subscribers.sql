-- One subscription for each handler of an event, however many of its names and patterns match.
--
-- Locks: none.
-- Called by: _move and _backfill.
create or replace function outbox._subscribers(name text)
returns setof outbox.subscription
language sql stable
as $$
    select distinct on (handler_id) * from (
        select * from outbox.subscription where event_name = name and regex is null and not retired
        union all
        select * from outbox.subscription where regex is not null and not retired and name ~ regex) s
    order by handler_id, id
$$;

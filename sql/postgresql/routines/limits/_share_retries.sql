-- Divides the retries that a handler's budget allows among its subscriptions, by priority and age. Each subscription
-- would otherwise take them all. The arrays have one entry for each subscription. Returns the lowered retry_limits.
--
-- Locks: the caller holds the handler's gate row, so no other claim takes these requests meanwhile.
-- Called by: _apply_limits, for a handler with a retry budget and more than one subscription.
create or replace function outbox._share_retries(
    handler integer, most_retries bigint, subscriptions integer[], handlers integer[], retry_limits integer[])
returns integer[]
language plpgsql
as $$
declare
    own integer;
    next_retries integer[]; -- the subscription of each, as a position in the arrays
begin
    next_retries := array(
        select own_lane.place
        from unnest(array_positions(handlers, handler)) own_lane (place),
            lateral (
                select priority, id from outbox.request_queue
                where state = 'ready' and outbox._lane(subscription_id, errors) = -subscriptions[own_lane.place]
                order by priority, id limit retry_limits[own_lane.place]
            ) head
        order by head.priority, head.id limit most_retries);

    foreach own in array array_positions(handlers, handler) loop
        retry_limits[own] := cardinality(array_positions(next_retries, own));
    end loop;
    return retry_limits;
end $$;

-- Says how many of a handler's requests, and how many retries among them, may start now.
-- wait_ms is -1 if the caller must go on to _charge_gate. Otherwise nothing may start, and it says when to ask again.
--
-- Locks: the handler's gate row, which holds the state of its limits, so that two claims cannot spend the same
-- allowance. If another transaction has the row, it allows nothing and does not wait.
-- Called by: _apply_limits.
create or replace function outbox._open_gate(
    worker integer, l outbox._limits, now_ms float8,
    out most bigint, out most_retries bigint, out wait_ms float8)
language plpgsql
as $$
declare
    g outbox.gate;
begin
    select * into g from outbox.gate where handler_id = l.handler_id for update skip locked;
    if not found then
        most := 0;
        wait_ms := 5;
        return;
    end if;

    -- The circuit: no limit while it is closed, nothing while it is open, and then one probe.
    most := case
        when g.open_until is null or l.open_ms is null then 1000000
        when g.open_until > now_ms then 0
        else 1
    end;
    if most = 0 then
        wait_ms := g.open_until - now_ms;
        return;
    end if;

    -- The rate: one for each interval since the next was due, and the burst.
    if l.interval_ms is not null then
        most := least(
            most,
            floor((now_ms - outbox._rate_base(g.rate_due, now_ms, l.tolerance_ms)) / l.interval_ms) + l.burst);
    end if;

    -- Concurrency counts runs. Another worker's part of a batch is a whole run, but this worker may fill its own.
    if l.concurrency is not null then
        select least(
            most,
            (l.concurrency - coalesce(sum(ceil(held::float8 / l.batch_size)) filter (where worker_id <> worker), 0))
                * l.batch_size
                - coalesce(sum(held) filter (where worker_id = worker), 0))
        into most
        from (
            select worker_id, count(*) as held from outbox.request_queue
            where state = 'running' and handler_id = l.handler_id
            group by 1
        ) w;
    end if;

    -- The retry budget: time alone earns up to one retry.
    if l.retries_per_first is not null then
        update outbox.gate
        set retries = greatest(retries, least(1, retries + (now_ms - retries_at) * l.retries_per_ms)),
            retries_at = now_ms
        where handler_id = l.handler_id
        returning greatest(floor(retries), 0) into most_retries;
    end if;
    most := greatest(most, 0);
    wait_ms := -1; -- known once the gate is charged
end $$;

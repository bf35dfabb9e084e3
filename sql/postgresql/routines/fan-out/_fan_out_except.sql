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

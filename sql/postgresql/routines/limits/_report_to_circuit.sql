-- Counts a worker's latest runs of a handler towards its circuit. "failed" is how many failed after the last success.
-- Any success resets the count, but only the probe's closes an open circuit. After an inconclusive probe, the next
-- may start at once.
--
-- Locks: the handler's gate row, but not while the circuit is closed and nothing has failed, so that successes never
-- keep a claim from it.
-- Called by: the recorder, after it records outcomes.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._report_to_circuit(
    handler integer, succeeded bigint[], inconclusive bigint[], failed integer, threshold integer, open_ms float8)
returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    now_ms float8 := extract(epoch from outbox._now()) * 1000;
begin
    update outbox.gate
    set failures = case
            when cardinality(succeeded) > 0 then failed
            else least(failures::bigint + failed, threshold)
        end,
        open_until = case
            when probe_id = any (succeeded) then null
            when probe_id = any (inconclusive) then least(open_until, now_ms)
            when open_until is null
                and failed + (case when cardinality(succeeded) > 0 then 0 else failures end)::bigint >= threshold
                then now_ms + open_ms
            else open_until
        end,
        probe_id = case when probe_id = any (succeeded) then null else probe_id end
    where handler_id = handler and (failed > 0 or failures > 0 or open_until is not null);
end $$;

-- One step of retention, over a batch of events after a position: purges old requests, and deletes the events that
-- nothing needs. Returns how much went, and the position to go on from, which is null at the end.
--
-- Locks: the history lock, and does nothing if that is taken. Then the rows that it deletes, skipping dead requests
-- that an operator holds.
-- Called by: each worker's retention.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._delete_old(
    after_seq bigint, batch integer, keep interval, keep_dead interval,
    out deleted integer, out next_seq bigint)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    cutoff timestamptz := outbox._now() - keep;
    dead_cutoff timestamptz := outbox._now() - keep_dead;
    old bigint[];
    first_id bigint := (after_seq + 1) * 100000;
    last_id bigint;
begin
    deleted := 0;
    if not pg_try_advisory_xact_lock(outbox._history_lock()) then
        return;
    end if;
    perform set_config('synchronous_commit', 'off', true), set_config('lock_timeout', '1s', true);

    select array_agg(seq) filter (where processed_at < cutoff), max(seq) into old, next_seq
    from (select seq, processed_at from outbox.event_log where seq > after_seq order by seq limit batch) step
    where processed_at < greatest(cutoff, dead_cutoff) and not exists (select from outbox.backfill);
    if next_seq is null then
        return;
    end if;
    last_id := next_seq * 100000 + 99999;

    deleted := outbox._purge(array(
        select id from outbox.request_queue
        where id between first_id and last_id and died_at < dead_cutoff
        for update skip locked));
    deleted := deleted + outbox._delete_events(old, cutoff);
    deleted := deleted + outbox._purge(array(
        select id from outbox.request_log
        where id between first_id and last_id and state <> 'p' and finished_at < cutoff));
end $$;

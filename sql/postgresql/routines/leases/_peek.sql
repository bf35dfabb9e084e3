-- Says whether fan-out has work now or within the horizon, and whether the given subscriptions have a ready request.
--
-- Locks: none.
-- Called by: a worker that polls, in case it missed a notification.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._peek(
    after_seq bigint, epoch_id uuid, served integer[], horizon interval,
    out events boolean, out requests boolean)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    soon timestamptz := outbox._now() + horizon;
begin
    events := not exists (select from outbox.epoch where id = epoch_id)
        or exists (select from outbox.event_queue where seq > after_seq)
        or exists (select from outbox.changed_key)
        or exists (select from outbox.backfill)
        or exists (select from outbox.canceled_event where not applied)
        or exists (select from outbox.request_queue where state = 'scheduled' and run_at <= soon);
    requests := exists (
        select
        from unnest(served) s,
            lateral (
                select from outbox.request_queue
                where state = 'ready' and outbox._lane(subscription_id, errors) in (s, -s)
                limit 1
            ) r
        where not (
            select h.paused
            from outbox.subscription own join outbox.handler h on h.id = own.handler_id
            where own.id = s));
end $$;

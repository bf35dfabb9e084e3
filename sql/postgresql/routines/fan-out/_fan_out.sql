-- One round of fan-out: the oldest events become requests, and waiting requests become ready.
-- The first row is a summary. Any others are the events of the requests that were handed to the worker.
-- The commit is not flushed, because a round that a crash undoes is simply repeated, with the same request ids.
--
-- Locks: the fan-out lock, an advisory lock that allows one round at a time in the cluster. With concurrent rounds, a
-- later event of a key could get its request first. A worker that offers room cannot claim meanwhile, so it does not
-- wait for the lock: it gets no row at all.
-- Called by: the processor. The store also recognizes an outbox's schema by this name.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._fan_out(
    worker integer, batch integer, after_seq bigint, probe_beyond bigint, known_epoch uuid,
    token bigint default null, offered integer[] default null, room integer default 0)
returns table (
    events integer, ready integer, more boolean, next_due_ms float8, epoch uuid, scanned_to bigint, raisers text[],
    ids bigint[], priorities integer[], event outbox.event_log)
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set jit = off set plan_cache_mode = force_generic_plan
as $$
declare
    fan_out_lock constant bigint := 'outbox.event_queue'::regclass::oid::bigint << 32;
    unflushed constant text := set_config('synchronous_commit', 'off', true);
    picked tid[];
    has_idempotency_keys boolean;
    has_patterns boolean;
    moment timestamptz;
    moved record;
    step record;
    waiting record;
begin
    if room = 0 then
        perform pg_advisory_xact_lock(fan_out_lock);
    elsif not pg_try_advisory_xact_lock(fan_out_lock) then
        return;
    end if;
    moment := outbox._now();
    ready := 0;

    -- A crash or a failover starts a new epoch, which voids the caller's position hint.
    select id into epoch from outbox.epoch;
    if not found then
        insert into outbox.epoch values (gen_random_uuid()) returning id into epoch;
    end if;
    if epoch is distinct from known_epoch then
        after_seq := 0;
    end if;

    -- The oldest events become requests.
    select * into picked, events, more, scanned_to, has_idempotency_keys from outbox._next_events(after_seq, batch);
    more := coalesce(more, false);
    if not more then
        scanned_to := pg_sequence_last_value('outbox.event_queue_seq_seq');
    end if;

    if events > 0 then
        if has_idempotency_keys then
            perform outbox._drop_repeats(picked);
        end if;

        -- The tag lets a takeover end this transaction, if the worker freezes while its events are being sent.
        select exists (select from outbox.subscription where regex is not null and not retired),
            case when events <= room and hand_off.allowed then room else 0 end,
            case when room > 0 then outbox._tag(worker, 0) end
        into has_patterns, room
        from outbox._hand_off_check(worker, picked, moment) hand_off;

        moved := outbox._move(picked, moment, has_patterns, worker, token, offered, room);
        ready := moved.ready;
        ids := moved.ids;
        priorities := moved.priorities;
    end if;

    -- Waiting requests become ready. _fan_out_except takes the same steps.
    select * into waiting from outbox._waiting_work();
    if waiting.backfills then
        step := outbox._backfill(batch * 2, moment);
        ready := ready + step.ready;
        more := more or step.more;
    end if;
    if waiting.cancels then
        perform outbox._apply_cancels();
    end if;
    if waiting.keys or waiting.backfills or waiting.cancels then
        step := outbox._admit(batch * 4, moment);
        ready := ready + step.ready;
        more := more or step.more;
        waiting.delays := true;
    end if;
    if waiting.delays then
        select in_ms into next_due_ms from outbox._next_due(moment);
    end if;
    if next_due_ms <= 0 then
        step := outbox._ready_due_requests(batch, moment);
        ready := ready + step.ready;
        more := more or step.ready = batch;
        next_due_ms := step.next_due_ms;
    end if;

    if ready > 0 then
        perform pg_notify(outbox._channel(), 'requests ' || worker)
        where exists (select from outbox.heartbeat where id <> worker and expires_at > moment);
    end if;

    -- The caller's position hint may pass scanned_to once these transactions have ended.
    if scanned_to > probe_beyond then
        raisers := array(select raiser from outbox._open_raisers());
    end if;

    return next;
    if ids is not null then
        raisers := null;
        ids := null;
        priorities := null;
        foreach event in array moved.handed loop
            return next;
        end loop;
    end if;
end $$;

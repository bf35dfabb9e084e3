-- The oldest waiting events after a position: at most a batch, and no further one once they add up to 64 MiB. Always
-- one row. The planner inlines this.
--
-- Locks: none; the caller holds the fan-out lock.
-- Called by: _fan_out.
create or replace function outbox._next_events(after_seq bigint, batch integer)
returns table (picked tid[], events bigint, more boolean, last_seq bigint, has_idempotency_keys boolean)
language sql stable
as $$
    select array_agg(ctid) filter (where fits),
        count(*) filter (where fits),
        count(*) = batch or not bool_and(fits),
        max(seq) filter (where fits),
        bool_or(keyed and fits)
    from (
        select *, sum(size) over (order by seq rows unbounded preceding) - size < 67108864 as fits
        from (
            select ctid, seq, size, idempotency_key is not null as keyed
            from outbox.event_queue
            where seq > after_seq
            order by seq limit batch
        ) oldest
    ) sized
$$;

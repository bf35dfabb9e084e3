-- Stores the idempotency keys of waiting events that are about to leave the queue without fan-out.
--
-- Locks: the rows that it writes. Nobody competes for a key, because the caller holds the fan-out lock.
-- Called by: _erase.
create or replace function outbox._keep_idempotency_keys(seqs bigint[])
returns void
language plpgsql
as $$
declare
    e record;
begin
    for e in
        select raised_at, idempotency_window, outbox._idempotency_hash(tenant, name, idempotency_key) as hash
        from outbox.event_queue
        where seq = any (seqs) and idempotency_key is not null order by seq
    loop
        insert into outbox.idempotency_key as k values (e.hash, e.raised_at + e.idempotency_window)
        on conflict (hash) do update set expires_at = excluded.expires_at where k.expires_at <= e.raised_at;
    end loop;
end $$;

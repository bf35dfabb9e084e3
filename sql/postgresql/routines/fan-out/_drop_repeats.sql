-- Deletes those of the picked events whose idempotency key is still in use, and stores the keys of the others. Then
-- it deletes a few expired keys. Each tenant has its own keys.
--
-- Locks: the rows that it writes. Nobody competes for a key, because the caller holds the fan-out lock.
-- Called by: _fan_out and _fan_out_except.
create or replace function outbox._drop_repeats(picked tid[])
returns void
language plpgsql
as $$
declare
    e record;
begin
    for e in
        select ctid, id, raised_at, idempotency_window,
            outbox._idempotency_hash(tenant, name, idempotency_key) as hash
        from outbox.event_queue
        where ctid = any (picked) and idempotency_key is not null order by seq
    loop
        insert into outbox.idempotency_key as k values (e.hash, e.raised_at + e.idempotency_window)
        on conflict (hash) do update set expires_at = excluded.expires_at where k.expires_at <= e.raised_at;
        if not found then
            delete from outbox.event_queue where ctid = e.ctid;
            delete from outbox.canceled_event
            where id = e.id and not exists (select from outbox.events where id = e.id);
        end if;
    end loop;

    delete from outbox.idempotency_key where ctid = any (array(
        select ctid from outbox.idempotency_key
        where expires_at < e.raised_at - interval '1 hour'
        order by expires_at limit 2 * cardinality(picked)));
end $$;

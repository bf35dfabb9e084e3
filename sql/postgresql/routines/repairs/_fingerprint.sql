-- A value that changes when the rows that a worker registered are deleted, or are written again as a restore does.
-- Null if one is missing.
--
-- Locks: only the table locks of a read.
-- Called by: a worker when it registers, and _require_unchanged.
create or replace function outbox._fingerprint(subscriptions integer[])
returns text
language plpgsql stable
as $$
begin
    return (
        select concat_ws(
            ' ',
            (select oid from pg_database where datname = current_database()),
            first.tableoid, first.xmin, own.hash)
        from (select tableoid, xmin from outbox.migration order by version limit 1) first,
        (
            select count(*) as found,
                sum(hashtextextended(concat_ws(' ', s.id, s.event_name, h.id, h.uid), 0)) as hash
            from outbox.subscription s
            join outbox.handler h on h.id = s.handler_id
            join outbox.gate g on g.handler_id = h.id
            where s.id = any (subscriptions)
        ) own
        where own.found = cardinality(subscriptions));
end $$;

-- The other transactions that may still commit an event whose number has been drawn. A raiser takes its table lock
-- before it draws a number, so pg_locks shows them all. The planner inlines this.
--
-- Locks: none.
-- Called by: _fan_out.
create or replace function outbox._open_raisers()
returns table (raiser text)
language sql stable
as $$
    -- A prepared transaction has no pid, and a new name.
    select case when pid is null then 'prepared' else virtualtransaction end
    from pg_locks
    where relation = 'outbox.event_queue'::regclass
        and mode = 'RowExclusiveLock'
        and pid is distinct from pg_backend_pid()
        and database = (select oid from pg_database where datname = current_database())
$$;

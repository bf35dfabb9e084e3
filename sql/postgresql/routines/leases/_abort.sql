-- Ends a worker's tagged transactions: one request's, or all of them when request is null.
--
-- Locks: none. Ending those sessions frees their locks.
-- Called by: _take_over, and the executor when a transactional handler overruns.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._abort(worker integer, request bigint)
returns void
language plpgsql
as $$
begin
    perform pg_terminate_backend(pid) from pg_locks
    where locktype = 'advisory' and classid = worker::oid and objsubid = 2
        and (request is null or objid = (request % 2147483647)::oid)
        and database = (select oid from pg_database where datname = current_database())
        and pid <> pg_backend_pid();
exception when insufficient_privilege then
    null; -- Another role's session. The fence still stops it from committing.
end $$;

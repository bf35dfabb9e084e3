-- Marks a transaction as a worker's, so that _abort can end it if the worker freezes while it holds locks. The
-- request is 0 unless the transaction is a handler's.
--
-- Locks: a shared advisory lock on the two numbers. It keeps nobody waiting, and is there to be found in pg_locks.
-- Called by: the recorder, a transactional handler's own transaction, _fan_out, _claim and _apply_limits.
-- Released workers call this, so its name, arguments and result must stay.
create or replace function outbox._tag(worker integer, request bigint)
returns void
language sql
as 'select pg_advisory_xact_lock_shared(worker, (request % 2147483647)::integer)';

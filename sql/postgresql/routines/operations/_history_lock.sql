-- The key of the history lock. That advisory lock is held while deleting events, and while a backfill makes requests
-- for them, so that no request is left without its event.
--
-- Locks: none itself.
-- Called by: _backfill, _change and _delete_old.
create or replace function outbox._history_lock()
returns bigint
language sql stable
return 'outbox.event_log'::regclass::oid::bigint << 32;
